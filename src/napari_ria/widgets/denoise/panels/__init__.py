"""The parts of the Denoise widget."""

"""The parts of the Denoise widget. Each shows its `DenoiseState`, and asks that for changes."""

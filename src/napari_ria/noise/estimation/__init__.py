"""Reading a noise model from an image."""

"""What noise is, how to make it and how to read it from an image."""

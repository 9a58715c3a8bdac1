"""Checking a noise model against an image, and the warnings that come of it."""

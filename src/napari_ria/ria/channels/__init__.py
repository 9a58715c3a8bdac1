"""Denoising the channels of a plane together, where they show the same things."""

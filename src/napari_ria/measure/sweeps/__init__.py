"""Running the denoiser over a range of one setting."""

"""Rebuilding the weights of the learned stage: `make train`."""

"""Samples of an array: one to estimate its noise from, and one to compare it with its result."""

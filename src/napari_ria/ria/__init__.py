"""Sampling, factorisation and fusion, and the two methods made of them."""

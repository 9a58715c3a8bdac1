"""Pixels that carry no signal: salt, pepper, random values, and hot or dead pixels."""

"""A camera's own calibration: what dark and flat frames say about each of its pixels."""

"""Other denoisers, and the tuning that makes a comparison with them fair."""

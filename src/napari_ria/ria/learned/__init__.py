"""The last stage of the default method: a small network that fuses and corrects the fits."""

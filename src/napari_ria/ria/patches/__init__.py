"""The default method: the paper's three stages on groups of similar patches."""

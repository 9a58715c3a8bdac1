"""What only several planes can show of the noise."""

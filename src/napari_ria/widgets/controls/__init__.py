"""The parts from which the widgets are built."""

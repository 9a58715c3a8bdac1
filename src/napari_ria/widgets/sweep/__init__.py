"""The Sweep widget, its state and its panel of results."""

from .widget import SweepWidget

__all__ = ["SweepWidget"]

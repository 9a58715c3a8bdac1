"""The Sweep widget, its panel of results and its work."""

from .widget import SweepWidget

__all__ = ["SweepWidget"]

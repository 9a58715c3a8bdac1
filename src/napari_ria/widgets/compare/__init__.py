"""The Compare widget, its panels and its work."""

from .widget import CompareWidget

__all__ = ["CompareWidget"]

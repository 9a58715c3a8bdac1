"""The Compare widget."""

from .widget import CompareWidget

__all__ = ["CompareWidget"]

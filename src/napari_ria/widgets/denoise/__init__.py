"""The Denoise widget, its panels and its work."""

from .widget import DenoiseWidget

__all__ = ["DenoiseWidget"]

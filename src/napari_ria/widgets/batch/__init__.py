"""The Batch widget."""

from .widget import BatchWidget

__all__ = ["BatchWidget"]

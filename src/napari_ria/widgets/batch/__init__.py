"""The Batch widget."""

from .widget import BatchWidget, Handover

__all__ = ["BatchWidget", "Handover"]

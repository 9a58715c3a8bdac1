"""Running one task over many files."""

from .run import Outcome, run_batch

__all__ = ["Outcome", "run_batch"]

"""Running one task over many files."""

from .outcomes import Outcome
from .run import run_batch

__all__ = ["Outcome", "run_batch"]

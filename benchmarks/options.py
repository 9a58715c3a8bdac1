"""What the command line asks of a benchmark."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Options:
    """`quick` shrinks every benchmark until it only shows that the code runs."""

    quick: bool = False
    trials: int | None = None
    images: tuple[Path, ...] = ()
    pairs: Path | None = None
    side: int | None = None
    raw: Path | None = None
    bright: Path | None = None

    def trials_or(self, usual: int) -> int:
        """Return the number of trials asked for, or else the benchmark's `usual` one."""
        return self.trials or (1 if self.quick else usual)

"""What became of each input."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from ..recipes import warnings_in

Status = Literal["written", "kept", "conflict", "skipped", "failed"]


@dataclass(frozen=True)
class Outcome:
    """What became of one input.

    Attributes
    ----------
    source, target
        The input and the path of its result.
    status
        "written"; "kept" (the same result was there already); "conflict" (something else was
        there, and still is); "skipped" (a system file, the mask, dark or flat, or a subfolder or
        another format met in a folder); or "failed".
    message
        The cause, or remarks on a result, the warnings among them; may be empty.
    unused_axes
        "T", "Z" or both, if a file that was denoised plane by plane has such an axis.
    noise_from
        The recipe whose noise model the file was written with, unless that is this file's own.
    record
        That of a result which was written or kept.
    series
        For the first frame of a series, the input and the result of each of its frames.
    """

    source: Path
    target: Path
    status: Status
    message: str = ""
    unused_axes: str = ""
    noise_from: Path | None = None
    record: Mapping[str, Any] | None = field(default=None, repr=False, compare=False)
    series: tuple[tuple[Path, Path], ...] = field(default=(), repr=False)

    @property
    def ok(self) -> bool:
        """Whether nothing that was asked for is missing."""
        return self.status not in ("conflict", "failed")


def warning_remarks(record: Mapping[str, Any]) -> list[str]:
    """Return the warnings in a result's record, as one remark or none."""
    return [f"warning: {' '.join(found)}"] if (found := warnings_in(record)) else []

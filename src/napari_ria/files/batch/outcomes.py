"""What became of each input, and the words in which the command and the widget sum it up."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from ..recipes import warnings_in

Status = Literal["written", "kept", "conflict", "skipped", "failed"]

_NAMES_IN_A_LINE = 8


@dataclass(frozen=True)
class Outcome:
    """What became of one input.

    Attributes
    ----------
    source, target
        The input and the path of its result.
    status
        "written"; "kept" (the same result was there already); "conflict" (something else was
        there, and still is); "skipped" (a system file, the mask, or a subfolder or another format
        met in a folder); or "failed".
    message
        The cause, or remarks on a result, the warnings among them; may be empty.
    unused_axes
        "T", "Z" or both, if a file that was denoised plane by plane has such an axis.
    noise_from
        The recipe whose noise model the file was written with, unless that is this file's own.
    """

    source: Path
    target: Path
    status: Status
    message: str = ""
    unused_axes: str = ""
    noise_from: Path | None = None

    @property
    def ok(self) -> bool:
        """Whether nothing that was asked for is missing."""
        return self.status not in ("conflict", "failed")


def warning_remarks(record: Mapping[str, Any]) -> list[str]:
    """Return the warnings in a result's record, as one remark or none."""
    return [f"warning: {' '.join(found)}"] if (found := warnings_in(record)) else []


def skipped_in(outcomes: Iterable[Outcome]) -> dict[Path, str]:
    """Return why each skipped input was skipped."""
    return {one.source: one.message for one in outcomes if one.status == "skipped"}


def unused_axes_in(outcomes: Iterable[Outcome]) -> str:
    """Return the letters of the axes that any of the files could have been denoised across."""
    return "".join(sorted({letter for one in outcomes for letter in one.unused_axes}))


def group_by_cause(skipped: Mapping[Path, str], whole_paths: bool = True) -> list[tuple[str, str]]:
    """Return one line's worth of names for each cause, so that no folder floods the output.

    Examples
    --------
    >>> group_by_cause({Path("a.ics"): "not read", Path("b.ics"): "not read"})
    [('a.ics, b.ics', 'not read')]
    """
    groups: dict[str, list[Path]] = {}
    for path, cause in skipped.items():
        groups.setdefault(cause, []).append(path)
    lines = []
    for cause, paths in groups.items():
        # One of each kind comes first, so that a thousand of one kind hide no other.
        kinds = {path.suffix.lower(): path for path in reversed(paths)}
        shown = sorted(list(dict.fromkeys([*sorted(kinds.values()), *paths]))[:_NAMES_IN_A_LINE])
        names = ", ".join(str(path) if whole_paths else path.name for path in shown)
        more = f" and {len(paths) - len(shown):,} more" if len(paths) > len(shown) else ""
        lines.append((names + more, cause))
    return lines


def stored_noise_note(recipe: Path, image: Path) -> str:
    """Return the note that `image` got the noise model which `recipe` stores."""
    return (
        f"the noise model stored in {recipe} is used for {image.name} and any other input, which "
        "is right only for the same camera settings. To measure each image's own noise, use "
        "--estimate-noise."
    )

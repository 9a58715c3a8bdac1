"""The words in which the command and the Batch widget sum a batch up."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from ...files.batch.outcomes import Outcome

_NAMES_IN_A_LINE = 8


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

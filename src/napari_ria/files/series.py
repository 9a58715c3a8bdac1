"""Finding the movies among numbered files."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

_NUMBER = re.compile(r"(\d+)")
_BEFORE_TIME = re.compile(r"(?i)(?:^|[^a-z])(?:t|tp|time|timepoint|frame)[-_ ]?$")

Numbers = dict[Path, list[int]]


@dataclass(frozen=True)
class Series:
    """The files of one movie in their order, and the number that each has; or one lone file."""

    paths: tuple[Path, ...]
    numbers: tuple[int, ...] = ()

    @property
    def remarks(self) -> list[str]:
        """What a user may not expect of it."""
        if len(self.numbers) == 1:
            return ["no other file is numbered like it, so it was denoised alone"]
        step = min((b - a for a, b in pairwise(self.numbers)), default=0)
        gaps = [f"{a} and {b}" for a, b in pairwise(self.numbers) if b - a > 1.5 * step]
        more = f", as were {len(gaps) - 1} more" * (len(gaps) > 1)
        return [f"its series has a gap between {gap}, which was closed{more}" for gap in gaps[:1]]

    def __str__(self) -> str:
        return f"{self.paths[0]} to {self.paths[-1].name}, {len(self.paths):,} frames"


def find_series(paths: Iterable[Path], time_number: int | None = None) -> list[Series]:
    """Return the movies: files of one folder whose names differ only in numbers.

    Time is the number in the place `time_number`, counted from 1. Without that it is the one number
    that varies, or the one that is called time, and anything else raises ValueError. The other
    numbers tell movies apart.

    Examples
    --------
    >>> [one.numbers for one in find_series(map(Path, ["t10_c1", "t2_c1", "t2_c2", "t10_c2"]))]
    [(2, 10), (2, 10)]
    """
    alike: dict[tuple[Path, str, tuple[str, ...]], Numbers] = defaultdict(dict)
    for path in paths:
        parts = _NUMBER.split(path.stem)
        alike[path.parent, path.suffix.lower(), tuple(parts[::2])][path] = [*map(int, parts[1::2])]
    found = []
    for (*_, texts), files in alike.items():
        if len(files) == 1 or len(texts) == 1:
            found += [Series((path,), (0,)) for path in files]
        else:
            found += _movies(files, _place_of_time(files, texts[:-1], time_number))
    return found


def _place_of_time(files: Numbers, texts: Sequence[str], time_number: int | None) -> int:
    """Return which of the numbers is time; `texts` stand before them."""
    columns = list(zip(*files.values(), strict=True))
    varying = [at for at, column in enumerate(columns) if len(set(column)) > 1]
    called = [at for at, text in enumerate(texts) if _BEFORE_TIME.search(text)]
    # Where the number that is called time stands still, another may be a site as well as a frame.
    choices = [at for at in varying if at in called or not called]
    if time_number is None and len(choices) == 1:
        return choices[0]
    if time_number is not None and 1 <= time_number <= len(columns):
        return time_number - 1
    listed = ", ".join(
        f"number {at + 1} " + (f"runs from {min(c)} to {max(c)}" if at in varying else f"is {c[0]}")
        for at, c in enumerate(columns)
    )
    raise ValueError(
        f"it is not clear which number is time in names like {next(iter(files)).name}: {listed}. "
        f"Name it, as with --time-number {(varying or [0])[-1] + 1}"
    )


def _movies(files: Numbers, time: int) -> list[Series]:
    columns = list(zip(*files.values(), strict=True))
    others = [at for at in range(len(columns)) if at != time]
    # A number that has a new value at every time, as a time stamp does, tells no movies apart.
    lasting = [
        at
        for at in others
        if len(set(zip(columns[at], columns[time], strict=True))) > len(set(columns[at]))
    ]
    for telling in (lasting, others):
        movies: dict[tuple[int, ...], dict[int, Path]] = defaultdict(dict)
        for path, numbers in files.items():
            frames = movies[tuple(numbers[at] for at in telling)]
            if (twin := frames.setdefault(numbers[time], path)) != path:
                break
        else:
            return [
                Series(tuple(frames[at] for at in sorted(frames)), tuple(sorted(frames)))
                for frames in movies.values()
            ]
    raise ValueError(f"{twin} and {path.name} would be the same frame of a movie; rename one")

"""Numbered files as the frames of one movie."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ..image import Image
from .formats import only_image, open_file
from .formats.base import chunked_pixels
from .formats.lazy import Mosaic, Piece
from .scratch import temporary_scratch

_FAILS = "of the stack, {0.name} fails"
_NUMBER = re.compile(r"(\d+)")
_BEFORE_TIME = re.compile(r"(?i)(?:^|[^a-z])(?:t|tp|time|timepoint|frame)[-_ ]?$")


def find_series(paths: Iterable[Path]) -> list[dict[Path, int]]:
    """Return the files of each folder whose names differ only in a number, in its order.

    Examples
    --------
    >>> [list(one.values()) for one in find_series(map(Path, ["t10_c1", "t2_c1", "t2_c2"]))]
    [[2, 10], [2]]
    """
    alike: dict[Any, list[Path]] = defaultdict(list)
    for path in paths:
        alike[path.parent, *_NUMBER.split(path.stem + path.suffix.lower())[::2]].append(path)
    found: dict[Any, dict[Path, int]] = defaultdict(dict)
    for key, group in alike.items():
        numbers = [list(map(int, _NUMBER.findall(path.name))) or [0] for path in group]
        counts = [len(set(column)) for column in zip(*numbers, strict=True)]
        # Of several numbers, time is the one that is called so, or else the one that varies most.
        ranks = [
            (n > 1 and bool(_BEFORE_TIME.search(key[1 + at])), n, at) for at, n in enumerate(counts)
        ]
        _, count, at = max(ranks)
        for own, path in sorted(zip(numbers, group, strict=True), key=lambda one: one[0][at]):
            # The others tell series apart, unless they run along with it, as a time stamp does.
            others = own[:at] + own[at + 1 :] if count < len(group) else []
            found[*key, *others][path] = own[at]
    return list(found.values())


def gaps_in(numbers: Sequence[int]) -> list[str]:
    """Return a remark on the frames that are missing, if any are.

    Examples
    --------
    >>> gaps_in([10, 20, 30]), gaps_in([1, 2, 5])
    ([], ['its series has a gap between 2 and 5, which was closed'])
    """
    if len(numbers) == 1:
        return ["no other file is numbered like it, so it was denoised alone"]
    step = min((b - a for a, b in pairwise(numbers) if b > a), default=0)
    gaps = [f"{a} and {b}" for a, b in pairwise(numbers) if b - a > 1.5 * step]
    more = f", as were {len(gaps) - 1} more" * (len(gaps) > 1)
    return [f"its series has a gap between {gap}, which was closed{more}" for gap in gaps[:1]]


def stacked(paths: Sequence[Path], letter: str) -> Image:
    """Return the one image of each file along a new first axis; none is held open."""
    first = _header(paths[0])
    if letter in set(first.axes) - {"Q"}:
        raise ValueError(f"{paths[0].name} has an axis {letter} already, and so is no single frame")
    for path in paths[1:]:
        other = _header(path)
        if _form(other) != _form(first):
            raise ValueError(
                f"{paths[0].name} is {_form(first)} and {path.name} is {_form(other)}, "
                "so they form no stack"
            )
        if other.metadata.steps != first.metadata.steps:
            raise ValueError(f"{path.name} has another pixel size, so they form no stack")
    corner, shape = (0,) * len(first.shape), (1, *first.shape)
    pieces = [Piece((at, *corner), shape, partial(_frame, one)) for at, one in enumerate(paths)]
    axes, metadata = letter + first.axes, replace(first.metadata, position={})
    pixels = chunked_pixels([Mosaic(axes, pieces, first.dtype)], unpack=True)
    return Image(pixels, axes, first.alpha, metadata)


def fingerprint_of(paths: Sequence[Path], checkpoint: Callable[[], object]) -> str:
    """Return a digest of all the frames, each of which has a part in every result."""
    digest = hashlib.sha256()
    for path in paths:
        with open_file(path) as file:
            digest.update(file.fingerprint(checkpoint).encode())
    return digest.hexdigest()[:32]


def _frame(path: Path) -> Any:
    with temporary_scratch() as scratch, only_image(path, scratch, _FAILS.format(path)) as image:
        return np.asarray(image.pixels[...])[None]


def _header(path: Path) -> Image:
    with only_image(path, None, _FAILS.format(path)) as image:
        return image


def _form(image: Image) -> str:
    return f"{image.axes} {image.shape} of {image.dtype.name}"

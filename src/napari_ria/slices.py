"""Parts of an array, as one slice with a start and a stop for each axis."""

import math
from collections.abc import Sequence
from itertools import pairwise

Region = tuple[slice, ...]


def shape_of(region: Sequence[slice]) -> tuple[int, ...]:
    """Return the shape of `region`."""
    return tuple(part.stop - part.start for part in region)


def size_of(region: Region) -> int:
    """Return the number of values in `region`."""
    return math.prod(shape_of(region))


def within(inner: Sequence[slice], outer: Sequence[slice]) -> Region:
    """Return the slices that pick `inner` out of an array that holds `outer`."""
    pairs = zip(inner, outer, strict=True)
    return tuple(slice(a.start - b.start, a.stop - b.start) for a, b in pairs)


def middle(span: slice, length: int) -> slice:
    """Return the middle of `span`, at most `length` long.

    Examples
    --------
    >>> middle(slice(10, 20), 3), middle(slice(10, 20), 50)
    (slice(13, 16, None), slice(10, 20, None))
    """
    start = span.start + max(span.stop - span.start - length, 0) // 2
    return slice(start, min(start + length, span.stop))


def cut(span: slice, step: int) -> list[slice]:
    """Return `span` in parts, cut at each multiple of `step`.

    Examples
    --------
    >>> [(part.start, part.stop) for part in cut(slice(3, 12), 5)]
    [(3, 5), (5, 10), (10, 12)]
    """
    inside = range((span.start // step + 1) * step, span.stop, step)
    return [slice(*ends) for ends in pairwise([span.start, *inside, span.stop])]

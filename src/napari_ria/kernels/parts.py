"""Running numpy's arithmetic on all cores, in parts that stay in the cache.

Each step of an expression on a whole stack would go through main memory, into pages that the
system must first clear.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .functions import Floats
from .threads import Result, in_parallel

# A part has about this many pixels. With fewer, threads wait for the GIL longer than they work.
_PART = 2**18


def by_pixels(function: Callable[..., ArrayLike], *arrays: ArrayLike) -> Floats:
    """Return ``function(*arrays)`` in float32, for a function that takes each pixel by itself.

    The arrays broadcast to one shape; it is cut into parts if it has the axes (plane, y, x).
    """
    return _in_parts(function, arrays, cuts_planes=True)


def by_planes(function: Callable[..., ArrayLike], *arrays: ArrayLike) -> Floats:
    """Do as `by_pixels` does, for a function that needs whole planes."""
    return _in_parts(function, arrays, cuts_planes=False)


def for_planes(work: Callable[[slice], Result], shape: tuple[int, ...]) -> list[Result]:
    """Return ``work(planes)`` for runs of the planes of this `shape`, in parallel."""
    step = max(_PART // (shape[1] * shape[2]), 1)
    return in_parallel(work, (slice(at, at + step) for at in range(0, shape[0], step)))


def _in_parts(
    function: Callable[..., ArrayLike], arrays: tuple[ArrayLike, ...], cuts_planes: bool
) -> Floats:
    whole = np.broadcast_arrays(*arrays)
    if whole[0].ndim != 3 or whole[0].size <= _PART:
        return np.asarray(function(*whole), np.float32)
    count, height, width = whole[0].shape
    planes, rows = max(_PART // (height * width), 1), -(-_PART // width) if cuts_planes else height
    boxes = [
        np.s_[at : at + planes, top : top + rows]
        for at in range(0, count, planes)
        for top in range(0, height, rows)
    ]
    out = np.empty((count, height, width), np.float32)
    in_parallel(lambda box: np.copyto(out[box], function(*(one[box] for one in whole))), boxes)
    return out

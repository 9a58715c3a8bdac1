"""Random interpolation averaging (RIA): the masks that sample an image into sub-images."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

# Masks are drawn cell by cell, so that a tile gets the same ones as the whole plane. 120 has so
# many divisors that a cell, and any strip of one, splits evenly for the usual settings.
_CELL = 120


def sample_masks(
    shape: tuple[int, int],
    *,
    partitions: int = 2,
    overlap: float = 0.5,
    seed: int = 0,
    window: tuple[slice, slice] | None = None,
) -> NDArray[np.bool_]:
    """Return ``partitions + 2`` masks of a plane of this `shape`, or of a `window` in it.

    The first `partitions` masks split the pixels evenly. The last two share the part `overlap` (η)
    and split the rest evenly. Over the plane, each count is exact to the nearest pixel.
    """
    height, width = shape
    rows, columns = window or (slice(0, height), slice(0, width))
    top, left = rows.start // _CELL * _CELL, columns.start // _CELL * _CELL
    strips = []
    for y in range(top, rows.stop, _CELL):
        tall = min(_CELL, height - y)
        strip = []
        for x in range(left, columns.stop, _CELL):
            # Each cell takes up the counting where the one before it stopped.
            before = y * width + x * tall
            strip.append(_cell(tall, min(_CELL, width - x), before, partitions, overlap, seed))
        strips.append(np.concatenate(strip, axis=2))
    inside = np.s_[
        :, rows.start - top : rows.stop - top, columns.start - left : columns.stop - left
    ]
    return np.concatenate(strips, axis=1)[inside]


@lru_cache(maxsize=64)
def _cell(
    height: int, width: int, before: int, partitions: int, overlap: float, seed: int
) -> NDArray[np.bool_]:
    rng = np.random.default_rng([seed, before])
    size = height * width
    part = (rng.permutation(size) + before) % partitions
    shared_before = round(overlap * before)
    order = rng.permutation(size) - (round(overlap * (before + size)) - shared_before)
    side = (order + before - shared_before) % 2
    masks = [part == index for index in range(partitions)]
    masks += [(order < 0) | (side == index) for index in range(2)]
    return np.reshape(masks, (-1, height, width))

"""Finding lone hot and dead pixels."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..simd import kernel

Floats = NDArray[np.float32]

# A spike clears its second-highest neighbour by this many times the spread of its neighbours, which
# texture does not. The highest is set aside because hot pixels also come in pairs.
_CLEARANCE = 1.25
# The nearest neighbours of a spot hold a quarter of its height even if its sigma is 0.6 pixels,
# sharper than any microscope samples. A spike lifts them by less than this share.
_LIFT = 0.18
_FEWEST_NEIGHBOURS = 3
# In texture, many of the 24 pixels around stray by half as much as the suspect.
_RIVAL = 0.5
_MOST_RIVALS = 4

#: Noise reaches this many deviations in one pixel of ten million.
RARE = 5.3


def significant(
    heights: Floats, levels: Floats, variance: Callable[[Floats], Floats], limit: float = RARE
) -> NDArray[np.bool_]:
    """Tell which spikes stand more than `limit` deviations of the noise off their level."""
    # Taking the mean of both deviations is the square-root transform, under which the long upper
    # tail of photon counts is no surprise.
    return abs(heights) > limit * (variance(levels) ** 0.5 + variance(levels + heights) ** 0.5) / 2


def find_spikes(values: Floats, usable: NDArray[np.bool_], least: Floats) -> tuple[Floats, Floats]:
    """Return how far each spike stands out from its neighbours (0 elsewhere), and their level.

    A spike has the shape of one bad pixel, and stands out by more than `least`.
    """
    padded = np.pad(np.where(usable, values, np.float32(np.nan)), ((0, 0), (2, 2), (2, 2)),
                    constant_values=np.nan)  # fmt: skip
    heights, levels = np.zeros((2, *values.shape), np.float32)
    _find_spikes(padded, np.ascontiguousarray(least, np.float32), heights, levels)
    return heights, levels


@kernel
def _find_spikes(padded: Floats, least: Floats, heights: Floats, levels: Floats) -> None:
    depth, height, width = heights.shape
    for plane in range(depth):
        image = padded[plane]
        for y in range(2, height + 2):
            for x in range(2, width + 2):
                value, limit = image[y, x], least[plane, y - 2, x - 2]
                # Most pixels are close to two of their nearest neighbours, and end here.
                close = (
                    int(abs(value - image[y, x - 1]) < limit)
                    + int(abs(value - image[y, x + 1]) < limit)
                    + int(abs(value - image[y - 1, x]) < limit)
                    + int(abs(value - image[y + 1, x]) < limit)
                )
                if close > 2 or np.isnan(value):
                    continue
                for sign in (1.0, -1.0):
                    level = _level_below_spike(image, y, x, sign)
                    if sign * value - level > limit:
                        heights[plane, y - 2, x - 2] = value - sign * level
                        levels[plane, y - 2, x - 2] = sign * level


@kernel
def _level_below_spike(image: Floats, y: int, x: int, sign: float) -> float:
    """Return the level around a pixel of ``sign * image`` if it is a spike, else NaN."""
    highest = second = -np.inf
    lowest = second_lowest = np.inf
    ring = nearest = 0.0
    count = nearest_count = 0
    for dy in range(-1, 2):
        for dx in range(-1, 2):
            other = sign * image[y + dy, x + dx]
            if (dy or dx) and not np.isnan(other):
                second, highest = max(second, min(highest, other)), max(highest, other)
                second_lowest = min(second_lowest, max(lowest, other))
                lowest = min(lowest, other)
                count += 1
    if count < _FEWEST_NEIGHBOURS:
        return np.nan
    if count < 5:
        second, second_lowest = highest, lowest
    value = sign * image[y, x]
    if value - second <= _CLEARANCE * (second - second_lowest):
        return np.nan
    middle = (second + second_lowest) / 2
    outer, outer_count, rivals = 0.0, 0, 0
    for dy in range(-2, 3):
        for dx in range(-2, 3):
            other = sign * image[y + dy, x + dx]
            if np.isnan(other) or not (dy or dx):
                continue
            rivals += abs(other - middle) > _RIVAL * (value - middle)
            other = min(other, second)
            if max(abs(dy), abs(dx)) == 2:
                outer, outer_count = outer + other, outer_count + 1
            else:
                ring += other
                if not (dy and dx):
                    nearest, nearest_count = nearest + other, nearest_count + 1
    if rivals > _MOST_RIVALS:
        return np.nan
    if nearest_count and outer_count:
        background = outer / outer_count
        if nearest / nearest_count - background > _LIFT * (value - background):
            return np.nan
    return ring / count

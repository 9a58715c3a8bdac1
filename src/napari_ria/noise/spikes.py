"""Finding hot and dead pixels."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..kernels.vectors import Floats, kernel
from .clusters import find_clusters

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
# The shape of a cluster shows only this many times further above the noise than a lone pixel's.
_CLUSTER_STEP = 2.0

#: Noise reaches this many deviations in one pixel of ten million.
RARE = 5.3


def significant(
    heights: Floats, levels: Floats, variance: Callable[[Floats], Floats], limit: Any = RARE
) -> NDArray[np.bool_]:
    """Tell which spikes stand more than `limit` deviations of the noise off their level."""
    # Taking the mean of both deviations is the square-root transform, under which the long upper
    # tail of photon counts is no surprise.
    deviation = (variance(levels) ** 0.5 + variance(levels + heights) ** 0.5) / 2
    return np.asarray(abs(heights) > limit * deviation)


def find_spikes(values: Floats, usable: NDArray[np.bool_], least: Floats) -> tuple[Floats, Floats]:
    """Return how far each spike stands out from its neighbours (0 elsewhere), and their level.

    A spike has the shape of one bad pixel or of a small cluster, and stands out by more than
    `least`.
    """
    clustered = find_clusters(values, usable, least * np.float32(_CLUSTER_STEP))
    heights, levels = _lone_spikes(values, usable & (clustered == 0), least)
    at = np.flatnonzero(clustered)
    heights.put(at, clustered.take(at))
    levels.put(at, values.take(at) - clustered.take(at))
    return heights, levels


def _lone_spikes(values: Floats, usable: NDArray[np.bool_], least: Floats) -> tuple[Floats, Floats]:
    padded = np.full((len(values), values.shape[1] + 4, values.shape[2] + 4), np.nan, np.float32)
    middle = padded[:, 2:-2, 2:-2]
    np.copyto(middle, values, where=usable)
    # Most pixels are close to two of their nearest neighbours, or to all that they have.
    close, far = np.zeros((2, *values.shape), np.uint8)
    for y, x in ((1, 2), (3, 2), (2, 1), (2, 3)):
        gap = abs(middle - padded[:, y : y + values.shape[1], x : x + values.shape[2]])
        close += gap <= least
        far += gap > least
    suspects = np.flatnonzero(usable & ((close == 0) | (close < np.minimum(far, 2))))
    heights, levels = np.zeros((2, *values.shape), np.float32)
    _measure_spikes(padded, suspects, heights, levels)
    heights *= abs(heights) > least
    return heights, levels


@kernel
def _measure_spikes(
    padded: Floats, suspects: NDArray[np.intp], heights: Floats, levels: Floats
) -> None:
    _, height, width = heights.shape
    for suspect in suspects:
        plane, y, x = suspect // (height * width), suspect // width % height, suspect % width
        for sign in (1.0, -1.0):
            level = sign * _level_below_spike(padded[plane], y + 2, x + 2, sign)
            if not np.isnan(level):
                heights[plane, y, x] = padded[plane, y + 2, x + 2] - level
                levels[plane, y, x] = level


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

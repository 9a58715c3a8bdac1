"""Finding hot and dead pixels."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ...kernels.functions import Floats, kernel, subroutine
from ...kernels.matrices import dense
from ...kernels.parts import for_planes
from .clusters import find_clusters, with_gaps
from .optics import are_isolated, steepness

# A spike clears its second-highest neighbour by this many times the spread of its neighbours, which
# texture does not. The highest is set aside because hot pixels also come in pairs.
_CLEARANCE = 1.25
# The nearest neighbours of a spot hold a quarter of its height even if its sigma is 0.6 pixels.
# A spike lifts them by less than this share.
_LIFT = 0.18
_FEWEST_NEIGHBOURS = 3
# In texture, many of the 24 pixels around stray by half as much as the suspect.
_RIVAL = 0.5
_MOST_RIVALS = 4
# The shape of a cluster shows only this many times further above the noise than a lone pixel's.
_CLUSTER_STEP = 2.0
# The noise's deviation is at least this share of what a spike must exceed.
_LEAST_NOISE = 0.2

#: The `steepness` that proves a spike to be the detector's; and the one under which it is the
#: specimen's, however many hot pixels there are.
PROVEN, PLAUSIBLE = 3.0, -1.25
#: Noise reaches this many deviations in one pixel of ten million.
RARE = 5.3


def significant(
    heights: Floats,
    levels: Floats,
    variance: Callable[[Floats], Floats],
    limit: Floats | float = RARE,
) -> NDArray[np.bool_]:
    """Tell which spikes stand more than `limit` deviations of the noise off their level."""
    # Taking the mean of both deviations is the square-root transform, under which the long upper
    # tail of photon counts is no surprise.
    deviations = (variance(levels) ** 0.5 + variance(levels + heights) ** 0.5) / 2
    return np.asarray(abs(heights) > limit * deviations)


def find_spikes(
    values: Floats,
    usable: NDArray[np.bool_],
    least: Floats,
    isolated: bool = False,
    steep: Floats | float = PLAUSIBLE,
) -> tuple[Floats, Floats]:
    """Return how far each spike stands out from its neighbours (0 elsewhere), and their level.

    A spike has the shape of one bad pixel or of a small cluster, stands out by more than `least`,
    and has a `steepness` above `steep`. With `isolated`, only those count that `are_isolated`.
    """
    heights, levels = np.zeros((2, *values.shape), np.float32)
    least = dense(least, values.shape)
    for_planes(
        lambda at: _add_candidates(values[at], usable[at], least[at], heights[at], levels[at]),
        values.shape,
    )
    at = np.flatnonzero(heights != 0)
    if isolated:
        heights.put(at[~are_isolated(values, at, heights.take(at), levels.take(at))], 0)
    elif at.size and np.max(steep) > -np.inf:
        noise = _LEAST_NOISE * float(least.min())
        scores = steepness(values, usable, at, np.sign(heights.take(at)), noise)
        heights.put(at[scores < np.broadcast_to(steep, values.shape).flat[at]], 0)
    return heights, levels


def _add_candidates(
    values: Floats, usable: NDArray[np.bool_], least: Floats, heights: Floats, levels: Floats
) -> None:
    """Note the height and the level of each cluster's pixels, and of the lone spikes."""
    clustered = find_clusters(values, usable, least * np.float32(_CLUSTER_STEP))
    found = clustered != 0
    padded, suspects = with_gaps(values, usable & ~found, 2), np.empty(values.shape, bool)
    _mark_suspects(padded, least, suspects)
    _measure_spikes(padded, np.flatnonzero(suspects), least, heights, levels)
    at = np.flatnonzero(found)
    heights.put(at, clustered.flat[at])
    levels.put(at, values.flat[at] - clustered.flat[at])


@kernel
def _mark_suspects(padded: Floats, least: Floats, suspects: NDArray[np.bool_]) -> None:
    """Rule out the many pixels that are close to two nearest neighbours, or to all they have."""
    depth, height, width = least.shape
    for plane in range(depth):
        for y in range(height):
            above, row, below = padded[plane, y + 1], padded[plane, y + 2], padded[plane, y + 3]
            for x in range(width):
                value, limit = row[x + 2], least[plane, y, x]
                a, b = abs(value - above[x + 2]), abs(value - below[x + 2])
                c, d = abs(value - row[x + 1]), abs(value - row[x + 3])
                close = (a <= limit) + (b <= limit) + (c <= limit) + (d <= limit)
                far = (a > limit) + (b > limit) + (c > limit) + (d > limit)
                suspects[plane, y, x] = (value == value) & ((close == 0) | (close == 1) & (far > 1))


@kernel
def _measure_spikes(
    padded: Floats, suspects: NDArray[np.intp], least: Floats, heights: Floats, levels: Floats
) -> None:
    _, height, width = heights.shape
    for suspect in suspects:
        plane, y, x = suspect // (height * width), suspect // width % height, suspect % width
        for sign in (1.0, -1.0):
            level = sign * _level_below_spike(padded[plane], y + 2, x + 2, sign)
            if not np.isnan(level):
                rise = np.float32(padded[plane, y + 2, x + 2] - level)
                heights[plane, y, x] = rise * (abs(rise) > least[plane, y, x])
                levels[plane, y, x] = level


@subroutine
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

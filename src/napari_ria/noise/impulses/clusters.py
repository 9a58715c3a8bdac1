"""Finding runs and small clusters of hot or dead pixels, by being steeper than optics allow.

In a Gaussian spot of width σ, the heights of two opposite neighbours multiply to exp(-1/σ²) times
the square of the pixel's own, wherever the centre lies. That is 0.13 for a σ of 0.7 pixels, and 0
across a cosmic ray's track or at the edge of a cluster.
"""

import numpy as np
from numpy.typing import NDArray

from ...kernels.functions import Floats, kernel, subroutine
from ...kernels.matrices import dense
from ...kernels.vectors import LANES, absolute, bits_below, load, lowest_bit

# The product for a σ of 0.52 pixels, along one axis, and of 0.6 pixels, along both. An image with
# sharper spots is `NoiseModel.undersampled`.
_STEEP, _STEEP_ALL_ROUND = 0.025, 0.06
# The background and its spread come from the ring at this distance.
_RING = 3
# A pixel must stand this many spreads off the ring, and its neighbours get this many added; half
# as many where both axes must agree.
_CLEARANCE = 10.0
_MARGIN = 2.0
# With more pixels than this at a quarter of its height or above, it belongs to a line or a corner.
_LARGEST = 24
# Each round takes the outer pixels off a cluster.
_ROUNDS = 4


def find_clusters(values: Floats, usable: NDArray[np.bool_], least: Floats) -> Floats:
    """Return how far each pixel of a cluster stands off its background, and 0 elsewhere.

    A neighbour must lie lower, or higher, by more than `least`.
    """
    padded = with_gaps(values, usable, _RING)
    inner = np.s_[:, _RING:-_RING, _RING:-_RING]
    limits = np.full(padded.shape, np.inf, np.float32)
    limits[inner] = least
    heights = np.zeros(padded.shape, np.float32)
    room = np.empty(8 * _RING, np.float32), np.empty(_LARGEST + 9, np.intp)
    for _ in range(_ROUNDS):
        if not _peel(padded.ravel(), limits.ravel(), padded.shape[-1], heights.ravel(), *room):
            break
    return heights[inner]


def with_gaps(values: Floats, usable: NDArray[np.bool_], margin: int) -> Floats:
    """Return the planes with NaN for what is not `usable`, and in a `margin` all round."""
    padded = np.full(np.add(values.shape, (0, 2 * margin, 2 * margin)), np.nan, np.float32)
    _copy_usable(dense(values, values.shape), dense(usable, values.shape, bool), margin, padded)
    return padded


@kernel
def _copy_usable(values: Floats, usable: NDArray[np.bool_], margin: int, padded: Floats) -> None:
    depth, height, width = values.shape
    for plane in range(depth):
        for y in range(height):
            row = padded[plane, y + margin, margin:]
            for x in range(width):
                value = values[plane, y, x]
                row[x] = value if usable[plane, y, x] else np.float32(np.nan)


@subroutine
def _next_drop(image: Floats, limits: Floats, width: int, start: int, stop: int) -> int:
    """Return the first pixel from `start` on that is over its limit away from a neighbour."""
    for at in range(start, stop, LANES):
        values, limit, bits = load(image, at), load(limits, at), 0
        for step in (1, -1, width, -width):
            bits |= bits_below(limit, absolute(values - load(image, at + step)))
        if bits:
            return int(at + lowest_bit(bits))
    return stop


@kernel
def _peel(
    image: Floats,
    limits: Floats,
    width: int,
    heights: Floats,
    ring: Floats,
    queue: NDArray[np.intp],
) -> int:
    """Lower each steep pixel to its background, note its height, and count them."""
    count, at, stop = 0, _RING * (width + 1) - 1, len(image) - _RING * (width + 1)
    while True:
        at = _next_drop(image, limits, width, at + 1, stop)
        if at >= stop:
            return count
        value, sign = image[at], 0.0
        for step in (1, -1, width, -width):
            drop = value - image[at + step]
            # One step must lead all the way down: the next one is small.
            if abs(drop) > limits[at] and not abs(image[at + step] - image[at + 2 * step]) > (
                0.3 * abs(drop)
            ):
                sign = 1.0 if drop > 0 else -1.0
        if not sign:
            continue
        size = 0
        for along in range(-_RING, _RING):
            side, top = along * width + _RING, along - _RING * width
            for other in (image[at + side], image[at - side], image[at + top], image[at - top]):
                ring[size] = other
                size += not np.isnan(other)
        if size < 2 * _RING:
            continue
        level = _median(ring, size)
        height = sign * (value - level)
        if height <= limits[at]:
            continue
        for index in range(size):
            ring[index] = abs(ring[index] - level)
        spread = 1.48 * _median(ring, size)
        steep, all_round = False, True
        for step in (1, width):
            product = near_product = 1.0
            for other in (image[at - step], image[at + step]):
                rise = height if np.isnan(other) else max(sign * (other - level), 0.0)
                product *= rise + _MARGIN * spread
                near_product *= rise + _MARGIN / 2 * spread
            steep |= product < _STEEP * height**2
            all_round &= near_product < _STEEP_ALL_ROUND * height**2
        steep = (steep or all_round) and height > _CLEARANCE * spread
        if steep and _is_small(image, at, width, sign, level + sign * height / 4, queue):
            heights[at], image[at], limits[at] = sign * height, level, np.inf
            count += 1


@subroutine
def _median(values: Floats, size: int) -> float:
    """Sort the first few values by insertion, and return their middle one."""
    for index in range(1, size):
        value, place = values[index], index
        while place and values[place - 1] > value:
            values[place] = values[place - 1]
            place -= 1
        values[place] = value
    return float(values[size // 2])


@subroutine
def _is_small(
    image: Floats, start: int, width: int, sign: float, limit: float, queue: NDArray[np.intp]
) -> bool:
    """Tell whether at most `_LARGEST` connected pixels around `start` lie beyond `limit`."""
    queue[0], size, done = start, 1, 0
    while done < size <= _LARGEST:
        for step in (1, -1, width, -width, width + 1, width - 1, 1 - width, -1 - width):
            at = queue[done] + step
            fresh = sign * (image[at] - limit) > 0
            for index in range(size if fresh else 0):
                fresh &= queue[index] != at
            queue[size] = at
            size += fresh
        done += 1
    return size <= _LARGEST

"""Local weighted means of stacks of planes."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from .functions import Floats, kernel, subroutine
from .matrices import SUMS, dense, round_up
from .memory import aligned
from .threads import in_strips
from .vectors import LANES, add_scaled, load_block, spread, store_block, zero_block

# The mean at the next wider scale enters with this weight: enough to bridge a gap, too little
# to matter beside one real neighbour.
_FALLBACK = np.float32(2e-3)
# Weights that sum to this much need none of it.
_ENOUGH = np.float32(10 * _FALLBACK)
_QUARTER = np.float32(0.25)


@lru_cache(maxsize=256)
def gaussian_taps(sigma: float) -> Floats:
    """Return a Gaussian that sums to 1, cut where it falls to about a percent."""
    radius = max(1, round(2.7 * sigma))
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    return np.asarray(taps / taps.sum(), np.float32)


def blur(planes: Floats, taps: Floats) -> Floats:
    """Correlate each plane with `taps` along both axes, taking zeros beyond the edges."""
    return _scaled_blur(planes, taps, *(np.ones(n, np.float32) for n in planes.shape[1:]))


def smooth(planes: Floats, sigma: float) -> Floats:
    """Return the Gaussian mean around each pixel, over the pixels within the plane."""
    taps = gaussian_taps(sigma)
    return _scaled_blur(planes, taps, *(_edge_factors(n, sigma) for n in planes.shape[1:]))


@lru_cache(maxsize=256)
def _edge_factors(length: int, sigma: float) -> Floats:
    """Return 1 over the share of a Gaussian that lies within a line, for each of its pixels."""
    taps = gaussian_taps(sigma)
    return 1 / np.convolve(np.ones(length, np.float32), taps)[len(taps) // 2 :][:length]


def _scaled_blur(planes: Floats, taps: Floats, down: Floats, across: Floats) -> Floats:
    planes, taps = dense(planes, planes.shape), dense(taps, taps.shape)
    out = np.empty(planes.shape, np.float32)

    def strip(first: int, stop: int) -> None:
        _blur(planes, taps, down, across, first, stop, _room(taps, planes.shape[2]), out)

    in_strips(strip, planes.shape)
    return out


def _room(taps: Floats, width: int) -> Floats:
    """Return the rows that `_advance` works in: one for each tap, then its input and its output."""
    return aligned(len(taps) + 2, round_up(width, SUMS * LANES) + round_up(len(taps)))


@kernel
def _blur(
    planes: Floats,
    taps: Floats,
    down: Floats,
    across: Floats,
    first: int,
    stop: int,
    room: Floats,
    out: Floats,
) -> None:
    depth, height, width = planes.shape
    radius = len(taps) // 2
    row, blurred = room[len(taps), radius:], room[len(taps) + 1]
    for plane in range(depth):
        for line in range(stop - first + len(taps) - 1):
            y, done = first + line - radius, first + line + 1 - len(taps)
            for x in range(width):
                row[x] = planes[plane, y, x] if 0 <= y < height else np.float32(0)
            _advance(room, taps, line, width)
            for x in range(width if done >= first else 0):
                out[plane, done, x] = blurred[x] * down[done] * across[x]


@subroutine
def _advance(room: Floats, taps: Floats, line: int, width: int) -> None:
    """Blur the input row across into a ring of rows, and the ring down into the output row."""
    count, length = len(taps), room.shape[1]
    newest = line % count * length
    for x in range(0, width, SUMS * LANES):
        sums = zero_block(SUMS)
        for tap in range(count):
            sums = add_scaled(
                sums, load_block(room, count * length + x + tap, LANES, SUMS), spread(taps, tap)
            )
        store_block(room, newest + x, LANES, sums)
        sums, at = zero_block(SUMS), newest
        for tap in range(count):
            at = at + length if at < (count - 1) * length else 0
            sums = add_scaled(sums, load_block(room, at + x, LANES, SUMS), spread(taps, tap))
        store_block(room, (count + 1) * length + x, LANES, sums)


def halve(planes: Floats) -> Floats:
    """Return the means of 2×2 blocks; an odd last row or column counts twice."""
    depth, height, width = planes.shape
    planes = dense(planes, planes.shape)
    out = np.empty((depth, -(-height // 2), -(-width // 2)), np.float32)
    in_strips(lambda first, stop: _halve(planes, first, stop, out), out.shape)
    return out


@kernel
def _halve(planes: Floats, first: int, stop: int, out: Floats) -> None:
    depth, height, width = planes.shape
    for plane in range(depth):
        for y in range(first, stop):
            upper, lower = planes[plane, 2 * y], planes[plane, min(2 * y + 1, height - 1)]
            row = out[plane, y]
            row[-1] = (upper[-1] + lower[-1]) * np.float32(0.5)
            for x in range(width // 2):
                a, b = np.uintp(2 * x), np.uintp(2 * x + 1)
                row[x] = ((upper[a] + lower[a]) + (upper[b] + lower[b])) * _QUARTER


def double(planes: Floats, shape: tuple[int, ...]) -> Floats:
    """Undo `halve` by linear interpolation, to planes of this `shape`."""
    planes = dense(planes, planes.shape)
    depth, height, width = planes.shape
    out = np.empty((depth, 2 * height, 2 * width), np.float32)
    in_strips(lambda first, stop: _double(planes, first, stop, out), out.shape)
    return out[:, : shape[-2], : shape[-1]]


@kernel
def _double(planes: Floats, first: int, stop: int, out: Floats) -> None:
    depth, height, width = planes.shape
    for plane in range(depth):
        for y in range(first, stop):
            near, row = planes[plane, y // 2], out[plane, y]
            far = planes[plane, min(max(y // 2 + y % 2 * 2 - 1, 0), height - 1)]
            row[0] = near[0] + (far[0] - near[0]) * _QUARTER
            row[-1] = near[-1] + (far[-1] - near[-1]) * _QUARTER
            for x in range(width - 1):
                left = near[x] + (far[x] - near[x]) * _QUARTER
                right = near[x + 1] + (far[x + 1] - near[x + 1]) * _QUARTER
                step = (right - left) * _QUARTER
                row[np.uintp(2 * x + 1)], row[np.uintp(2 * x + 2)] = left + step, right - step


def local_mean(values: Floats, weights: Floats, sigma: float, leave_out: bool = False) -> Floats:
    """Return the weighted Gaussian mean around each pixel, without the pixel if `leave_out`.

    Where the weights vanish, the mean comes from ever wider surroundings.
    """
    shape = np.broadcast_shapes(values.shape, weights.shape)
    values, weights, taps = dense(values, shape), dense(weights, shape), gaussian_taps(sigma)
    own = np.float32(taps[len(taps) // 2] ** 2 * leave_out)
    means, counts = np.empty(shape, np.float32), np.empty(shape, np.float32)

    def strip(first: int, stop: int) -> None:
        rooms = _room(taps, shape[2]), _room(taps, shape[2])
        _weighted_mean(values, weights, taps, own, first, stop, *rooms, means, counts)

    in_strips(strip, shape)
    gaps = np.flatnonzero(counts <= _ENOUGH)
    if not len(gaps):
        return means
    if max(shape[1:]) == 1:
        return values * (weights > 0)
    wide, wide_weights = np.empty((2, shape[0], -(-shape[1] // 2), -(-shape[2] // 2)), np.float32)
    _halve_weighted(values, weights, wide, wide_weights)
    _bridge(local_mean(wide, wide_weights, max(sigma, 1.0)), gaps, counts, means)
    return means


@kernel
def _weighted_mean(
    values: Floats,
    weights: Floats,
    taps: Floats,
    own: np.float32,
    first: int,
    stop: int,
    value_room: Floats,
    weight_room: Floats,
    means: Floats,
    counts: Floats,
) -> None:
    """Fill in these rows. Where the `counts` are not enough, the `means` are left as sums."""
    depth, height, width = values.shape
    radius = len(taps) // 2
    value_row, weight_row = value_room[len(taps), radius:], weight_room[len(taps), radius:]
    value_sums, weight_sums = value_room[len(taps) + 1], weight_room[len(taps) + 1]
    for plane in range(depth):
        for line in range(stop - first + len(taps) - 1):
            y, done = first + line - radius, first + line + 1 - len(taps)
            if 0 <= y < height:
                for x in range(width):
                    weight_row[x] = weights[plane, y, x]
                    value_row[x] = weights[plane, y, x] * values[plane, y, x]
            else:
                for x in range(width):
                    value_row[x] = weight_row[x] = 0
            _advance(value_room, taps, line, width)
            _advance(weight_room, taps, line, width)
            for x in range(width if done >= first else 0):
                weight = weights[plane, done, x]
                count = weight_sums[x] - own * weight
                summed = value_sums[x] - own * (weight * values[plane, done, x])
                means[plane, done, x] = summed / (count if count > _ENOUGH else np.float32(1))
                counts[plane, done, x] = count


@kernel
def _halve_weighted(values: Floats, weights: Floats, means: Floats, shares: Floats) -> None:
    """Store the weighted mean and the mean weight of each block that `halve` takes."""
    depth, height, width = values.shape
    for plane in range(depth):
        for y in range(means.shape[1]):
            below = min(2 * y + 1, height - 1)
            for x in range(means.shape[2]):
                left, right = np.uintp(2 * x), np.uintp(min(2 * x + 1, width - 1))
                summed = count = np.float32(0)
                for row in (2 * y, below):
                    a, b = weights[plane, row, left], weights[plane, row, right]
                    summed += a * values[plane, row, left] + b * values[plane, row, right]
                    count += a + b
                means[plane, y, x] = summed / max(count, np.float32(4e-20))
                shares[plane, y, x] = count * np.float32(0.25)


@kernel
def _bridge(wide: Floats, gaps: NDArray[np.intp], counts: Floats, means: Floats) -> None:
    """Turn the sums at the flat indices `gaps` into means, with the help of ``double(wide)``."""
    _, height, width = means.shape
    for gap in gaps:
        plane, y, x = gap // (height * width), gap // width % height, gap % width
        row = min(max(y // 2 + y % 2 * 2 - 1, 0), wide.shape[1] - 1)
        column = min(max(x // 2 + x % 2 * 2 - 1, 0), wide.shape[2] - 1)
        near = 0.75 * wide[plane, y // 2, x // 2] + 0.25 * wide[plane, y // 2, column]
        far = 0.75 * wide[plane, row, x // 2] + 0.25 * wide[plane, row, column]
        need = max(_FALLBACK - counts[plane, y, x] / 10, 0.0)
        summed = means[plane, y, x] + need * (0.75 * near + 0.25 * far)
        means[plane, y, x] = summed / (counts[plane, y, x] + need)

"""A second opinion: the Wiener filter in sliding cosine transforms, with the estimate as its pilot.

Its basis is fixed, while that of a group is learned from noisy patches. Their errors therefore
differ, and on dense texture a blend is better than either. Lone spots and faint gratings it would
dim, so it counts only where the expected error is large over a whole area.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ...kernels.blurs import double, halve, smooth
from ...kernels.functions import Floats, kernel, subroutine
from ...kernels.matrices import aligned, dense, product, round_up
from ...kernels.threads import in_parallel
from ...kernels.vectors import LANES, load, multiply_add, store
from ...noise.observation import Data
from ...slices import cut

# The sides of the transforms, and the largest share of each one's filter in the blend.
_SIDES = (4, 16)
_SHARE = 0.3
# They get half of that where the squared error is this share of the noise's variance, as a
# geometric mean over a Gaussian of this many pixels.
_DENSE = 0.08
_AREA_BLUR = 4.0
# Their shifts, in quarters of a side. They form a lattice, so that one taper serves them all.
_SHIFTS = ((0, 0), (1, 1), (2, 2), (3, 3))
# A pilot has been shrunk once already, so it is held against this share of the noise.
_PILOT_NOISE = 0.8
# The share of trusted pixels is a mean over about the smaller transform.
_TRUST_BLUR = 2.0
_LEAST_TRUSTED = 0.05
# Rows that one thread takes at a time.
_STRIP = 4 * LANES


class _Transforms(NamedTuple):
    """The transforms of one side that fill a square of 16 pixels, and where the squares start.

    `kept` is 0 at each transform's mean. The `taper` of all `starts` adds up to `_SHARE`.
    """

    forward: Floats
    back: Floats
    kept: Floats
    taper: Floats
    starts: NDArray[np.intp]


def wiener_change(
    estimate: Floats, error: Floats, data: Data, variance: Floats, origin: tuple[int, int]
) -> Floats:
    """Return what the blend adds to `estimate`, which has this expected `error`.

    Its top left pixel lies at `origin` in its plane.
    """
    logs = smooth(np.log(halve(np.square(error) / variance)), _AREA_BLUR / 2)
    weight = double(1 / (1 + _DENSE**2 * np.exp(-2 * logs)), estimate.shape)
    return weight * _filtered(estimate, data, variance, origin)


def _filtered(estimate: Floats, data: Data, variance: Floats, origin: tuple[int, int]) -> Floats:
    """Return the sum of what each filter changes in `estimate`, times `_SHARE`."""
    trusted = np.maximum(smooth(data.trust, _TRUST_BLUR), _LEAST_TRUSTED)
    parts: list[Callable[[], Floats]] = [
        lambda: estimate,
        lambda: data.trust * (data.values - estimate) / trusted,
        lambda: _PILOT_NOISE * variance / trusted,
    ]
    depth, height, width = estimate.shape
    # The squares lie on the grid of the whole plane, so that tiles agree.
    top, left = (LANES + at % LANES for at in origin)
    rows, columns = round_up(top + height), round_up(left + width)
    borders = [(0, 0), (top, rows + LANES - top - height), (left, columns + LANES - left - width)]
    pilot, residual, noise = in_parallel(
        lambda part: np.pad(dense(part(), estimate.shape), borders, "symmetric"), parts
    )
    strips = [
        (plane, slice(strip.start, strip.stop + LANES))
        for plane in range(depth)
        for strip in cut(slice(0, rows), _STRIP)
    ]

    def change_of(at: tuple[int, slice]) -> Floats:
        sums, room = np.zeros(pilot[at].shape, np.float32), aligned(3, LANES, LANES)
        for side in _SIDES:
            _add_changes(pilot[at], residual[at], noise[at], _transforms(side), room, sums)
        return sums

    change = np.zeros(pilot.shape, np.float32)
    for at, sums in zip(strips, in_parallel(change_of, strips), strict=True):
        change[at] += sums
    return change[:, top : top + height, left : left + width]


@cache
def _transforms(side: int) -> _Transforms:
    count = LANES // side
    forward = np.kron(np.eye(count), fft.dct(np.eye(side), norm="ortho", axis=0))
    is_mean = np.arange(LANES) % side == 0
    window = np.tile(np.kaiser(side, 2), count)
    starts = np.array(_SHIFTS) * (side // 4)
    taper = np.outer(window, window)
    taper *= _SHARE / sum(np.roll(taper, start, (0, 1)) for start in starts)
    arrays = np.array([forward, forward.T, ~np.outer(is_mean, is_mean), taper], np.float32)
    return _Transforms(arrays[0], arrays[1], arrays[2], arrays[3], starts)


@kernel
def _add_changes(
    pilot: Floats, residual: Floats, noise: Floats, how: _Transforms, room: Floats, sums: Floats
) -> None:
    """Add to `sums` what the filter changes in `pilot`, square by square."""
    height, width = pilot.shape
    signal, change, half = room[0], room[1], room[2]
    for top in range(0, height - LANES, LANES):
        for left in range(0, width - LANES, LANES):
            for start in how.starts:
                corner = (top + start[0]) * width + left + start[1]
                _transform(pilot, corner, how, half, signal)
                _transform(residual, corner, how, half, change)
                for row in range(LANES):
                    at = row * LANES
                    value, variance = load(signal, at), load(noise, corner + row * width)
                    scale = load(how.kept, at) / multiply_add(value, value, variance)
                    gain = value * value * scale
                    store(change, at, gain * load(change, at) - variance * scale * value)
                product(how.back, False, change, half, False)
                product(half, False, how.forward, change, False)
                for row in range(LANES):
                    at, place = row * LANES, corner + row * width
                    added = multiply_add(load(how.taper, at), load(change, at), load(sums, place))
                    store(sums, place, added)


@subroutine
def _transform(image: Floats, corner: int, how: _Transforms, half: Floats, out: Floats) -> None:
    for row in range(LANES):
        store(out, row * LANES, load(image, corner + row * image.shape[1]))
    product(how.forward, False, out, half, False)
    product(half, False, how.back, out, False)

"""Whether a spike can have come through the optics, which spread light to all sides."""

import numpy as np
from numpy.typing import NDArray

from ...kernels.functions import Floats
from ..clipping import Numbers
from .salt_and_pepper import Mask

Places = NDArray[np.intp]

# In a Gaussian spot of width σ, the heights of two opposite neighbours multiply to exp(-1/σ²) times
# the square of the peak's, wherever the centre lies. These are for a σ of 0.43 and 0.7 pixels.
_SHARPEST, _BLUNT = 0.005, 0.13
# Even a σ of 0.4 pixels lifts the nearest neighbours by this share.
_TRACE = 0.04
# The ground and its noise are read on the ring at this distance from the peak.
_RING = 3
# A spike that stands out by fewer of the steps on that ring is a part of the texture.
_ABOVE_TEXTURE = 3.5
# The peak of a sharp spot lies at most this many steps from any of its pixels.
_CLIMBS = 2


def windows_around(values: Floats, valid: Mask, at: Places, margin: int) -> tuple[Numbers, Numbers]:
    """Return the squares around the flat indices `at`, and their rims; NaN is not `valid`."""
    piece, y, x = np.unravel_index(at[:, None, None], values.shape)
    y, x = y + np.arange(-margin, margin + 1)[:, None], x + np.arange(-margin, margin + 1)
    near = piece, y.clip(0, values.shape[1] - 1), x.clip(0, values.shape[2] - 1)
    known = valid[near] & (near[1] == y) & (near[2] == x)
    windows = np.where(known, values[near], np.float64("nan"))
    rim = np.pad(np.zeros((2 * margin - 1,) * 2, bool), 1, constant_values=True)
    return windows, windows[:, rim]


def peaks_of(values: Floats, valid: Mask, at: Places, signs: Floats) -> Places:
    """Return the peak that each of the pixels `at` belongs to; `signs` is -1 for dark ones."""
    for _ in range(_CLIMBS):
        near = windows_around(values, valid, at, 1)[0].reshape(-1, 9) * signs[:, None]
        down, across = np.divmod(np.nanargmax(near, axis=1), 3)
        at = at + (down - 1) * values.shape[2] + across - 1
    return at


def steepness(values: Floats, valid: Mask, at: Places, signs: Floats, least: float) -> Numbers:
    """Return by how many deviations the spikes at `at` end more abruptly than any spot can.

    `signs` is -1 for the dark ones, and the noise's deviation is at `least` this.
    """
    windows, ring = windows_around(values, valid, peaks_of(values, valid, at, signs), _RING)
    level = _median(ring)
    sides = np.concatenate([windows[:, [0, -1]], windows.swapaxes(1, 2)[:, [0, -1]]], axis=1)
    # The median step between neighbours is about a deviation of the noise, even on a slope.
    spread = np.maximum(_median(abs(np.diff(sides)).reshape(ring.shape)), least)
    rises = (windows[:, 2:-2, 2:-2] - level[:, None, None]) * signs[:, None, None]
    height = np.maximum(rises[:, 1, 1], spread)
    shapes = rises / height[:, None, None]
    scores, products = [], []
    for shape in (shapes, shapes.swapaxes(1, 2)):
        # A spot that lies between two rows shows its profile in both.
        weights = np.nan_to_num(shape[:, :, 1:2]).clip(0, 1) ** 2
        weights[:, 1] = 1
        # A neighbour that is not known may be as high as the peak.
        shape = np.where(np.isnan(shape), np.sqrt(weights), shape)
        power = np.sum(weights**1.5, axis=1)[:, 0]
        before, _, after = np.sum(weights * shape, axis=1).T / power
        # This much must be added to both neighbours to give the product of the sharpest spot.
        lack = (np.sqrt((before - after) ** 2 + 4 * _SHARPEST) - before - after) / 2
        scores.append(lack * height / spread * power / np.sqrt(np.sum(weights**2, axis=1)[:, 0]))
        products.append(before.clip(0) * after.clip(0))
    # A spike with a blunt top was found by its steep rim, and so is a block of bad pixels.
    is_block = (np.min(products, axis=0) > _BLUNT) & np.isfinite(rises).all(axis=(1, 2))
    both = np.maximum(np.max(scores, axis=0), np.sum(scores, axis=0) / 2**0.5)
    found = np.where(is_block, _SHARPEST * height / spread, both)
    return np.where(height > _ABOVE_TEXTURE * spread, found, -np.inf)


def are_isolated(
    values: Floats, at: Places, heights: NDArray[np.floating], levels: NDArray[np.floating]
) -> Mask:
    """Tell which spikes, at these flat indices, leave no trace in their four nearest neighbours."""
    plane, y, x = np.unravel_index(at, values.shape)
    padded = np.pad(values, ((0, 0), (1, 1), (1, 1)), "reflect")
    around = [padded[plane, y + dy, x + dx] for dy, dx in ((0, 1), (2, 1), (1, 0), (1, 2))]
    return np.asarray(abs(np.mean(around, axis=0) - levels) < _TRACE * abs(heights))


def _median(rows: NDArray[np.floating]) -> Numbers:
    """Return the median of each row without its NaN, or 0; far faster than `np.nanmedian`."""
    middle = np.isfinite(rows).sum(axis=1, keepdims=True) // 2
    return np.asarray(np.nan_to_num(np.take_along_axis(np.sort(rows), middle, axis=1)[:, 0]))

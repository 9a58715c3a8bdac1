"""Bounds on the noise variance of small blocks, from the errors of a fit.

What a fit removes holds no more than the noise, and its error at pixels that it did not sample
holds no less.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...kernels.functions import Floats
from ..clipping import Numbers

#: The side of a block.
BLOCK = 12

_LAST = ((0, 0), (0, 1), (0, 1))
_AROUND = ((0, 0), (1, 2), (1, 2))
# Errors are white noise if their finest detail holds this share of their power or more, and their
# kurtosis is under this.
_WHITE = 0.75
_GAUSSIAN = 4.2
# Fine texture leaves such errors too, but its second wavelet level has over this many times the
# power of its first. There, only as much counts as noise as the estimate finds.
_TEXTURED = 1.4
# The error at unsampled pixels exceeds the noise by about this factor even where the image is flat.
_PREDICTION = 1.15


@dataclass(frozen=True)
class Errors:
    """Each pixel, the same minus the fit that sampled it, and minus the fit that did not.

    `variance` is what the model expects of both, and `level` the fitted intensity.
    """

    values: Floats
    removed: Floats
    unsampled: Floats
    variance: Floats
    good: NDArray[np.bool_]
    level: Numbers


class Grid:
    """The blocks in which enough pixels are `good`."""

    def __init__(self, good: NDArray[np.bool_]) -> None:
        self._good = good
        counts = _block_sums(good)
        self.used = counts > 0.5 * max(float(np.quantile(counts, 0.9)), BLOCK**2 / 3)
        self._counts = counts[self.used]

    def sums(self, values: NDArray[np.generic]) -> Numbers:
        """Return each block's sum over all of its pixels."""
        return _block_sums(values)[self.used]

    def means(self, values: NDArray[np.floating]) -> Numbers:
        """Return each block's mean over its good pixels."""
        return self.sums(values * self._good) / self._counts


def _block_sums(values: NDArray[np.generic]) -> Numbers:
    rows = np.add.reduceat(values, np.arange(0, values.shape[1], BLOCK), axis=1, dtype=float)
    return np.asarray(np.add.reduceat(rows, np.arange(0, values.shape[2], BLOCK), axis=2).ravel())


def variance_bounds(errors: Errors, grid: Grid, estimated: Numbers) -> tuple[Numbers, Numbers]:
    """Return the least and the most variance that each block can have, over the model's."""
    good, sums, means = errors.good, grid.sums, grid.means
    whole = good[:, 1:] & good[:, :-1]
    whole = np.pad(whole[:, :, 1:] & whole[:, :, :-1], _LAST)
    deviation = np.sqrt(np.maximum(errors.variance, 1e-12))
    squares = np.maximum(sums(whole), 1)

    def finest(values: Floats) -> Numbers:
        """Return the power of the diagonal Haar detail, to which structure adds least."""
        detail = np.pad(np.diff(np.diff(values, axis=1), axis=2), _LAST) / (2 * deviation)
        return sums(detail**2 * whole) / squares

    unsampled = (errors.unsampled / deviation).astype(float)
    power, fine = means(unsampled**2) + 1e-30, finest(errors.unsampled)
    kurtosis = means(np.square(unsampled**2)) / power**2
    is_noise = (fine > _WHITE * power) & (kurtosis < _GAUSSIAN)
    # On a steep slope, sampling itself makes white errors; but the pixels have none of them.
    least = np.minimum(np.minimum(power, fine) / _PREDICTION, finest(errors.values))
    least = np.where(is_noise, least / (1 + 1 / np.sqrt(squares)), 0)
    filled = np.where(good, errors.values, errors.values - errors.removed)
    pairs = filled[:, 1:] + filled[:, :-1]
    pairs = pairs[:, :, 1:] + pairs[:, :, :-1]
    pairs = pairs[:, 2:] - pairs[:, :-2]
    second = np.pad(pairs[:, :, 2:] - pairs[:, :, :-2], _AROUND, "edge") / (4 * deviation)
    is_texture = means(second**2) > _TEXTURED * finest(filled)
    least = np.where(is_texture, np.minimum(least, estimated), least)
    # A few photons make all of a dark block's power, so it may well have next to none.
    dense = np.median(kurtosis) < _GAUSSIAN
    most = np.maximum(finest(errors.removed), finest(errors.values)) * (1 + 1 / np.sqrt(squares))
    most = np.where(squares < BLOCK**2 / 4, power, np.minimum(power, most))
    most = most if dense else np.maximum(most, most.mean())
    return least, most

"""Filtering an image so that its correlated noise becomes white, and back."""

import numpy as np
from scipy import fft

from ..kernels.blurs import local_mean
from ..kernels.functions import Floats
from .spectrum import Table, resampled

# Power under this share of the peak counts as this share: a stronger filter would bring up rounding
# and the errors of the spectrum itself.
_FLOOR = 0.03
# Planes are mirrored by this many pixels, which is further than the filter reaches.
_MIRROR = 16
# Steps of conjugate gradients; the floor keeps the condition number near 30.
_FILLING_STEPS = 6


class Whitening:
    """The filter for planes of one shape. It leaves flat areas, and so intensities, as they are.

    Whitened noise has `factor` times the variance of a pixel.
    """

    def __init__(self, table: Table, shape: tuple[int, int]) -> None:
        self._shape = shape
        height, width = (fft.next_fast_len(n + 2 * _MIRROR, real=True) for n in shape)
        self._padded = height, width
        floored = np.maximum(table, _FLOOR * table.max())
        power = resampled(floored, self._padded)
        self.factor = float(floored[0, 0])
        self._gain = np.sqrt(power[0, 0] / power).astype(np.float32)

    def whiten(self, planes: Floats) -> Floats:
        """Return `planes` with white noise."""
        return self._filter(planes, self._gain)

    def colour(self, planes: Floats) -> Floats:
        """Undo `whiten`."""
        return self._filter(planes, 1 / self._gain)

    def fill(self, values: Floats, weight: Floats) -> Floats:
        """Fill gaps with what their neighbours' noise predicts; whitening would spread a dent."""
        gaps = (weight < 0.5).astype(np.float32)
        if not gaps.any():
            return values
        filled = np.where(gaps, local_mean(values, 1 - gaps, 0.7), values)
        if gaps.mean() < 1e-3:
            return filled
        # The likeliest values are those that give the whitened detail the least energy.
        precision = self._gain**2
        slope = -gaps * self._filter(filled - local_mean(values, 1 - gaps, 1.5), precision)
        direction, steepness = slope, float(np.sum(slope**2))
        for _ in range(_FILLING_STEPS):
            change = gaps * self._filter(direction, precision)
            length = steepness / (float(np.sum(direction * change)) + 1e-30)
            filled, slope = filled + length * direction, slope - length * change
            previous, steepness = steepness, float(np.sum(slope**2))
            direction = slope + steepness / (previous + 1e-30) * direction
        return filled

    def _filter(self, planes: Floats, gain: Floats) -> Floats:
        height, width = self._shape
        borders = [
            (_MIRROR, n - m - _MIRROR) for n, m in zip(self._padded, self._shape, strict=True)
        ]
        padded = np.pad(planes, [(0, 0)] * (planes.ndim - 2) + borders, "symmetric")
        filtered = fft.irfft2(fft.rfft2(padded) * gain, self._padded)
        return np.ascontiguousarray(filtered[..., _MIRROR:, _MIRROR:][..., :height, :width])


def whitened_share(table: Table) -> float:
    """Return the variance of whitened noise over `Whitening.factor`: 1 but for the floor."""
    return float(np.mean(table / np.maximum(table, _FLOOR * table.max())))

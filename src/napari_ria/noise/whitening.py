"""Filtering an image so that its correlated noise becomes white, and back."""

from collections.abc import Sequence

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

    `tables` holds the noise's spectrum in each plane, or one for all, and `lags` its correlation
    between the planes. Whitened noise has `factor` times the variance of a pixel. The share
    `unwhitened` of that is not there, because the filter has a floor.
    """

    def __init__(self, tables: Table, shape: tuple[int, ...], lags: Sequence[float] = ()) -> None:
        count, self._shape = shape[0], shape[1:]
        height, width = (fft.next_fast_len(n + 2 * _MIRROR, real=True) for n in self._shape)
        self._padded = height, width
        floored = np.maximum(tables, _FLOOR * tables.max(axis=(1, 2), keepdims=True))
        power = np.array([resampled(table, self._padded) for table in floored], np.float32)
        self._gain = np.sqrt(power[:, :1, :1] / power)
        angles = np.outer(np.arange(count), np.arange(1, len(lags) + 1)) * np.pi / count
        along = np.maximum(1 + 2 * np.cos(angles) @ np.array(lags), 1e-3)
        floored_along = np.maximum(along, _FLOOR * along.max())
        self._along = np.sqrt(floored_along[0] / floored_along, dtype=np.float32)[:, None, None]
        self.factor = (floored[:, :1, :1] * floored_along[0]).astype(np.float32)
        self.unwhitened = 1 - float(np.mean(tables / floored) * np.mean(along / floored_along))

    def whiten(self, planes: Floats) -> Floats:
        """Return `planes` with white noise."""
        return self._across(self._within(planes, 1), 1)

    def colour(self, planes: Floats) -> Floats:
        """Undo `whiten`."""
        return self._within(self._across(planes, -1), -1)

    def fill(self, values: Floats, weight: Floats) -> Floats:
        """Fill gaps with what their neighbours' noise predicts; whitening would spread a dent."""
        gaps = (weight < 0.5).astype(np.float32)
        if not gaps.any():
            return values
        filled = np.where(gaps, local_mean(values, 1 - gaps, 0.7), values)
        if gaps.mean() < 1e-3:
            return filled
        # The likeliest values are those that give the whitened detail the least energy.
        slope = -gaps * self._precision(filled - local_mean(values, 1 - gaps, 1.5))
        direction, steepness = slope, float(np.sum(slope**2))
        for _ in range(_FILLING_STEPS):
            change = gaps * self._precision(direction)
            length = steepness / (float(np.sum(direction * change)) + 1e-30)
            filled, slope = filled + length * direction, slope - length * change
            previous, steepness = steepness, float(np.sum(slope**2))
            direction = slope + steepness / (previous + 1e-30) * direction
        return filled

    def _precision(self, planes: Floats) -> Floats:
        return self._across(self._within(planes, 2), 2)

    def _across(self, planes: Floats, power: int) -> Floats:
        if (self._along == 1).all():
            return planes
        return np.asarray(fft.idct(fft.dct(planes, axis=-3) * self._along**power, axis=-3))

    def _within(self, planes: Floats, power: int) -> Floats:
        if (self._gain == 1).all():
            return planes
        height, width = self._shape
        borders = [
            (_MIRROR, n - m - _MIRROR) for n, m in zip(self._padded, self._shape, strict=True)
        ]
        padded = np.pad(planes, [(0, 0)] * (planes.ndim - 2) + borders, "symmetric")
        filtered = fft.irfft2(fft.rfft2(padded) * self._gain**power, self._padded)
        return np.ascontiguousarray(filtered[..., _MIRROR:, _MIRROR:][..., :height, :width])


def whitened_share(table: Table) -> float:
    """Return the variance of whitened noise over `Whitening.factor`: 1 but for the floor."""
    return float(np.mean(table / np.maximum(table, _FLOOR * table.max())))

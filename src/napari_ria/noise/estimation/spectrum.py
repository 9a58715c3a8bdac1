"""The power spectra of small windows, in which noise is the floor under the structure."""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from ...kernels.blurs import gaussian_taps, local_mean
from ...kernels.vectors import Floats

#: Tapered, a window this wide sees about 8×8 pixels: few enough to lie at one brightness, and
#: enough to keep a fine repeating texture within a few frequencies.
SIDE = 16
# This many windows fix the noise level to half a percent.
_MOST_WINDOWS = 1900
# The local mean that is taken off first; wide enough to leave the third wavelet level in place.
_TREND = 2.0

_TAPER = np.sin(np.pi * (np.arange(SIDE) + 0.5) / SIDE) ** 2
_WINDOW = np.outer(_TAPER, _TAPER).astype(np.float32)
_WEIGHTS = (_WINDOW**2 / (_WINDOW**2).sum()).ravel()

#: The number of pixels that a window's mean is worth.
PIXELS = float(1 / (_WEIGHTS**2).sum())
# Each frequency's distance from zero, in cycles a pixel.
_RADIUS = np.hypot(fft.fftfreq(SIDE)[:, None], fft.rfftfreq(SIDE)).ravel()
#: The frequencies of three wavelet levels, finest first.
LEVELS = tuple((low < _RADIUS) & (high >= _RADIUS) for high, low in pairwise((1, 0.28, 0.15, 0.08)))


@dataclass(frozen=True)
class Windows:
    """One row for each window.

    `power` is scaled so that white noise has its variance at every frequency. `means` holds the
    window means of the valid values, and `shares` those of each mask that was asked for.
    """

    power: Floats
    means: Floats
    valid: Floats
    shares: tuple[Floats, ...]

    def band_power(self, band: NDArray[np.bool_]) -> Floats:
        """Return each window's mean power over these frequencies."""
        return np.asarray(np.einsum("ij,j->i", self.power, (band / band.sum()).astype(np.float32)))

    @cached_property
    def levels(self) -> Floats:
        """Each window's mean power in each of `LEVELS`."""
        return np.stack([self.band_power(level) for level in LEVELS], axis=1)


def window_spectra(values: Floats, valid: NDArray[np.bool_], *masks: NDArray[np.bool_]) -> Windows:
    """Measure overlapping windows of `values`, over the `valid` pixels alone."""
    weights = valid.astype(np.float32)
    trend = _TREND * max(float(weights.mean()), 0.02) ** -0.5
    residual = (values - local_mean(values, weights, trend)) * weights
    step = max(4, int(np.ceil(np.sqrt(values.size / _MOST_WINDOWS))))

    def cut(planes: NDArray[np.generic]) -> Floats:
        short = [
            (0, 0),
            *((max(SIDE - n, 0) // 2, max(SIDE - n + 1, 0) // 2) for n in planes.shape[1:]),
        ]
        planes = np.pad(planes, short) if min(planes.shape[1:]) < SIDE else planes
        windows = sliding_window_view(planes, (SIDE, SIDE), (1, 2))[:, ::step, ::step]
        return np.asarray(windows, np.float32).reshape(-1, SIDE * SIDE)

    def mean(windows: Floats) -> Floats:
        return np.asarray(np.einsum("ij,j->i", windows, _WEIGHTS))

    share, windows = mean(cut(valid)), cut(residual)
    filled = np.maximum(share, 1e-6)[:, None]
    total = mean(windows * windows)[:, None] / filled
    spectra = fft.rfft2(windows.reshape(-1, SIDE, SIDE) * _WINDOW).reshape(len(windows), -1)
    power = (spectra.real**2 + spectra.imag**2) / ((_WINDOW**2).sum() * filled)
    # Gaps scatter a part of the total power evenly over all frequencies; take it back.
    power = (power - (1 - filled) * total) / (filled * _white_response(round(trend, 1)))
    means = mean(cut(values * weights)) / filled[:, 0]
    return Windows(power, means, share, tuple(mean(cut(m)) for m in masks))


@cache
def _white_response(trend: float) -> Floats:
    """Return the power that white noise of variance 1 keeps once its local mean is taken off."""
    size = 8 * SIDE
    smooth = abs(fft.fft(gaussian_taps(trend), size))
    kept = (1 - np.outer(smooth, smooth)) ** 2
    leak = abs(fft.fft2(_WINDOW, (size, size))) ** 2
    response = fft.ifft2(fft.fft2(kept) * fft.fft2(leak / leak.sum())).real
    return np.asarray(response[::8, ::8][:, : SIDE // 2 + 1].ravel(), np.float32)

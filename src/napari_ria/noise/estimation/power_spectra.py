"""The power spectra of small windows, in which noise is the floor under the structure."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from ...kernels.blurs import gaussian_taps, local_mean
from ...kernels.functions import Floats
from ..spectrum import Table, resampled

Mask = NDArray[np.bool_]

# The local mean that is taken off first; wide enough to leave the third wavelet level in place.
_TREND = 2.0
# Windows that hold less than this share of the data of the fullest are dropped, if this many stay.
_COVERED = 0.95
_FEWEST_INSIDE = 20


@dataclass(frozen=True)
class Windows:
    """One row for each window that holds data.

    `power` is scaled so that the noise has its variance at every frequency. `means` holds the
    window means of the valid values, `valid` the share of those, and `shares` that of each mask
    that was asked for. `centres` holds the piece, row and column of each window's middle.
    `scattered` is the white power that gaps added, and that was taken off `power`.
    """

    power: Floats
    means: Floats
    valid: Floats
    shares: tuple[Floats, ...]
    centres: NDArray[np.intp]
    scattered: Floats

    def band_power(self, band: Mask) -> Floats:
        """Return each window's mean power over these frequencies."""
        return np.asarray(self.power @ (band / band.sum()).astype(np.float32))

    def over(self, factors: NDArray[np.floating]) -> "Windows":
        """Return the windows with each one's power divided by its factor."""
        return replace(self, power=self.power / factors.astype(np.float32)[:, None])


class Detail:
    """What is left of `values` once their local mean is taken off, over the `valid` pixels.

    `present` marks the pixels that are data, impulses included.
    """

    def __init__(self, values: Floats, valid: Mask, present: Mask) -> None:
        self._present, self.is_of_pairs = present, False
        weights = valid.astype(np.float32)
        self._trend = round(_TREND * max(float(weights.mean()), 0.02) ** -0.5, 1)
        self._values, self._valid = values * weights, valid
        self._detail = (values - local_mean(values, weights, self._trend)) * weights

    @classmethod
    def of_pairs(cls, values: Floats, valid: Mask, present: Mask) -> "Detail":
        """Return the detail of the differences between the first and second half of the pieces."""
        (first, second), both = np.split(values, 2), np.logical_and(*np.split(valid, 2))
        difference = (first - second) * np.float32(0.5**0.5)
        detail = cls(difference, both, np.logical_and(*np.split(present, 2)))
        detail._values, detail.is_of_pairs = (first + second) / 2 * both, True
        return detail

    def moments(self, centres: NDArray[np.intp], side: int) -> tuple[float, float]:
        """Return the median skewness and kurtosis of squares of this `side` around `centres`."""
        padded = np.pad(self._detail, [(0, 0), (side // 2, side // 2), (side // 2, side // 2)])
        squares = sliding_window_view(padded, (side, side), (1, 2))[*centres.T].astype(float)
        power = np.square(squares)
        second = power.mean(axis=(1, 2))
        third, fourth = ((power * factor).mean(axis=(1, 2)) for factor in (squares, power))
        skewness, kurtosis = third / (second**1.5 + 1e-300), fourth / (second**2 + 1e-300)
        return float(np.median(skewness)), float(np.median(kurtosis))

    def windows(
        self, side: int, most: int, spectrum: Table | None = None, masks: tuple[Mask, ...] = ()
    ) -> Windows:
        """Measure about `most` tapered windows, whitened for noise with this `spectrum`."""
        step = max(side // 4, int(np.ceil(np.sqrt(self._valid.size / most))))
        taper = taper_of(side)
        weights = (taper**2 / (taper**2).sum()).ravel()
        missing = [max(side - n, 0) for n in self._valid.shape[1:]]
        # The grid is centred, so that a flipped image meets the same windows.
        top, left = (max(n - side, 0) % step // 2 for n in self._valid.shape[1:])

        def cut(planes: NDArray[Any]) -> NDArray[Any]:
            if any(missing):
                planes = np.pad(planes, [(0, 0), *((n // 2, n - n // 2) for n in missing)])
            return sliding_window_view(planes, (side, side), (1, 2))[:, top::step, left::step]

        def mean(windows: NDArray[np.generic]) -> Floats:
            rows = np.asarray(windows, np.float32).reshape(-1, side * side)
            return np.asarray(rows @ weights)

        detail = cut(self._detail)
        centres = np.indices(detail.shape[:3]).reshape(3, -1).T * (1, step, step)
        centres += (0, top + (side - missing[0]) // 2, left + (side - missing[1]) // 2)
        spectra = fft.rfft2(detail * taper).reshape(len(centres), -1)
        power = (spectra.real**2 + spectra.imag**2) / (taper**2).sum()
        white = _white_response(side, self._trend)
        share = np.ones(len(centres), np.float32)
        scattered = 0 * share
        if any(missing) or not self._valid.all():
            share = np.maximum(mean(cut(self._valid)), 1e-6)
            # Gaps scatter a part of the total power evenly over all frequencies; take it back.
            scattered = mean(np.square(detail)) / white.mean() * (1 - share) / share**2
            power = power / (share**2)[:, None] - scattered[:, None] * white
        power /= white if spectrum is None else _response(side, self._trend, spectrum)
        shares = [mean(cut(mask)) if mask.sum() > 1 else 0 * share for mask in masks]
        level = abs(power).mean(axis=1)
        # Blank and saturated areas hold no noise, and would pass for the flattest.
        shown = (share > 0.4 * np.quantile(share, 0.9)) & (share > 0.01)
        shown &= level > 1e-12 * np.quantile(level[shown], 0.9) if shown.any() else False
        if not self._present.all():
            # That correction does not hold at the border of a mask.
            covered = mean(cut(self._present))
            inside = shown & (covered >= _COVERED * np.quantile(covered, 0.95))
            shown = inside if inside.sum() >= _FEWEST_INSIDE else shown
        for part in shares:
            shown &= part < 0.999
        return Windows(
            power[shown],
            (mean(cut(self._values)) / share)[shown],
            share[shown],
            tuple(part[shown] for part in shares),
            centres[shown],
            scattered[shown],
        )


@cache
def taper_of(side: int) -> Floats:
    """Return a square Hann window. It weighs about the middle half of each axis."""
    taper = np.sin(np.pi * (np.arange(side) + 0.5) / side) ** 2
    return np.outer(taper, taper).astype(np.float32)


@cache
def _white_response(side: int, trend: float) -> Floats:
    return _response(side, trend, np.ones((2, 2)))


def _response(side: int, trend: float, spectrum: Table) -> Floats:
    """Return the power that a window shows of noise with variance 1 and this spectrum."""
    size = 4 * side
    smooth = fft.fft(gaussian_taps(trend), max(size, 256))[:: max(256 // size, 1)]
    kept = (1 - np.outer(abs(smooth), abs(smooth[: size // 2 + 1]))) ** 2
    leak = abs(fft.fft2(taper_of(side), (size, size))) ** 2
    lags = fft.irfft2(kept * resampled(spectrum, (size, size))) * fft.fft2(leak / leak.sum()).real
    return np.asarray(fft.rfft2(lags).real[::4, ::4].ravel(), np.float32)

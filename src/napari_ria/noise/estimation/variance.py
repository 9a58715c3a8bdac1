"""How the noise variance grows with the signal."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ...kernels.vectors import Floats
from ..clipping import Numbers, truncated_moments
from .correlation import find_correlation
from .spectrum import LEVELS, PIXELS, Windows

# Windows are classed by brightness, finely at the top, where few of them fix the slope.
_CLASSES = (0.05, 0.15, 0.3, 0.45, 0.6, 0.72, 0.82, 0.9, 0.95, 0.98)
_FEWEST_WINDOWS = 12
# A class ends this many standard errors of a window's mean beyond its middle, or later.
_APART = 2.5
_STRUCTURE = LEVELS[1] | LEVELS[2]
# Noise alone passes this multiple of its mean power in the structure bands in 2% of the windows.
_CALM = 1.8
# If fewer windows are under that limit, this share of a class is used.
_CALMEST = 0.25
# The least relative error of a class: detectors are not quite linear.
_LEAST_ERROR = 0.04
# The power of structure falls about with the square of the frequency, so this share of it reaches
# the floor; it is taken off and counted as error. Structure of over `_STRONG` times the noise may
# just as well be smooth, so it only adds to the error, and less.
_LEAK = 0.07
_STRONG = 3.0
_STRONG_LEAK = 0.02
# The relative error of a correction for clipping.
_CLIPPING_ERROR = 0.05
# A gain must lower chi-squared by this much: three standard errors.
_SIGNIFICANT = 9.0


@dataclass(frozen=True)
class Curve:
    """The variance ``at_darkest + gain * (x - darkest)``, and the factor for each level."""

    darkest: float
    at_darkest: float
    gain: float
    correlation: tuple[float, ...] = ()


def fit_curve(
    windows: Windows, rates: tuple[float, float], ends: tuple[float, float], unlit: bool
) -> Curve:
    """Fit the curve to the calm windows of each class of brightness.

    ``windows.shares`` are those of the pixels at the low and at the high end, and `rates` those of
    pepper and salt; an end's pixels are valid if its rate is 0. `unlit` says that the low end
    means zero photons.
    """
    low = ends[0]
    rough = windows.levels[:, 0]
    shown = (windows.valid > 0.4 * np.quantile(windows.valid, 0.9)) & (windows.valid > 0.01)
    shown &= np.maximum(*windows.shares) < 0.999
    # Blank and saturated areas hold no noise, and would pass for the calmest.
    shown &= abs(rough) > 1e-6 * np.quantile(abs(rough), 0.9)
    if not shown.any():
        return Curve(low, 0.0, 0.0)
    order = np.flatnonzero(shown)[np.argsort(windows.means[shown], kind="stable")]
    structure = windows.band_power(_STRUCTURE)
    classes = _classes(order, windows, rough)
    calm = [_calm(members, structure, rough, windows) for members in classes]
    spectra = np.array([windows.power[members].mean(axis=0, dtype=float) for members in calm])
    sizes = np.array([windows.valid[members].sum() for members in calm], float)
    scales = np.maximum(abs(spectra[:, LEVELS[0]].mean(axis=1)), 1e-30)
    pooled = np.average(spectra / scales[:, None], axis=0, weights=sizes)
    correlation = find_correlation(windows, classes, pooled)
    if correlation:
        band = LEVELS[1]
        calm = [_calm(members, structure, structure, windows) for members in classes]
        powers = np.array([windows.levels[members].mean(axis=0, dtype=float) for members in calm])
        # Structure only ever adds power, so the level that implies the least noise is right.
        floors = (powers / correlation)[:, :2].min(axis=1)
    else:
        band = _quiet_band(pooled, sizes.sum())
        floors = spectra[:, band].mean(axis=1)
    floors = np.maximum(floors, 0.02 * scales)
    excess = np.maximum(spectra[:, _STRUCTURE].mean(axis=1) / floors - 1, 0) * (not correlation)
    leaks = _LEAK * np.minimum(excess, _STRONG) + _STRONG_LEAK * excess
    floors = floors / (1 + _LEAK * np.minimum(excess, _STRONG))
    errors = np.sqrt(8 / (sizes * band.sum()) + _LEAST_ERROR**2 + leaks**2)

    def class_means(values: Floats) -> Numbers:
        return np.array([values[members].mean(dtype=float) for members in calm])

    levels, valid = class_means(windows.means), class_means(windows.valid)
    if unlit:
        # With no variance at the low end, each class gives the gain by itself.
        gains = floors / np.maximum(levels - low, 1e-12)
        return Curve(
            low, 0.0, float(np.exp(np.average(np.log(gains), weights=errors**-2))), correlation
        )
    fits = []
    for clips_low in (True,) if rates[0] else (False, True):
        x, variance, error = levels, floors, errors
        for sign, end, rate, share in zip((-1, 1), ends, rates, windows.shares, strict=True):
            if clips_low or sign > 0:
                shift, kept, doubt = _clipping(
                    class_means(share), valid, rate, abs(levels - end) ** 2 < 9 * floors
                )
                variance = variance / kept
                x, error = x + sign * shift * np.sqrt(variance), np.hypot(error, doubt)
        misfit, intercept, gain = _fit_line(x, variance, error)
        # Light is not negative, so data that would have to lie far below the end were not clipped.
        implausible = np.average(x < low - 0.4 * np.sqrt(variance), weights=sizes) > 0.25
        fits.append((misfit + (100 if implausible else -1) * clips_low, intercept, gain))
    _, intercept, gain = min(fits)
    darkest = max(float(windows.means[order[len(order) // 200]]), low)
    if gain:
        darkest = max(darkest, -intercept / gain)
    return Curve(darkest, max(intercept + gain * darkest, 0.0), gain, correlation)


def _classes(order: NDArray[np.intp], windows: Windows, rough: Floats) -> list[NDArray[np.intp]]:
    """Cut windows, in `order` of brightness, into classes that differ by more than noise."""
    cuts = [0]
    for cut in (round(share * len(order)) for share in _CLASSES):
        if min(cut - cuts[-1], len(order) - cut) >= _FEWEST_WINDOWS:
            members = order[cuts[-1] : cut]
            error = np.sqrt(abs(np.median(rough[members] / windows.valid[members])) / PIXELS)
            # Classes that only noise sets apart would show its skew as a gain.
            if windows.means[order[cut]] - np.median(windows.means[members]) > _APART * error:
                cuts.append(cut)
    return np.split(order, cuts[1:])


def _calm(
    members: NDArray[np.intp], structure: Floats, rough: Floats, windows: Windows
) -> NDArray[np.intp]:
    """Return the windows of a class whose structure bands hold no more than noise can."""
    power = structure[members]
    # Gaps make the measured power scatter more.
    scatter = 1 + (_CALM - 1) / max(float(windows.valid[members].mean()), 0.02)
    limit = max(scatter * np.median(rough[members]), np.quantile(power, _CALMEST))
    return members[power <= limit]


def _quiet_band(pooled: Numbers, size: float) -> NDArray[np.bool_]:
    """Return the fine frequencies at which the spectrum lies on its floor."""
    floor = np.quantile(pooled[LEVELS[0]], 0.25)
    # A mean over `size` windows scatters by 1/√size of itself; four times that takes in all noise.
    return np.asarray(LEVELS[0] & (pooled <= floor + abs(floor) * 4 / np.sqrt(size)))


def _clipping(
    share: Numbers, valid: Numbers, rate: float, near: NDArray[np.bool_]
) -> tuple[Numbers, Numbers, Numbers]:
    """Return what clipping at one end did to each class, judged by the `share` at that end.

    That is the shift of its mean in deviations, the part of its variance that is left, and the
    relative error of that part.
    """
    excess = np.maximum(share - rate, 0) * near
    clipped = (excess / (excess + valid) if rate else share / valid).clip(1e-9, 0.9)
    cut = ndtri(clipped)
    mean, variance = truncated_moments(cut)
    if not rate:
        # The clipped pixels are among the valid ones, piled up at the cut.
        variance = (1 - clipped) * (variance + clipped * (mean - cut) ** 2)
        mean = clipped * cut + (1 - clipped) * mean
    return mean, variance, _CLIPPING_ERROR * (1 - variance) / variance


def _fit_line(x: Numbers, y: Numbers, errors: Numbers) -> tuple[float, float, float]:
    """Return the misfit, intercept and slope of a line that is level unless the data object."""
    fits = []
    for sloped in (False, True):
        line, weights = y, np.ones_like(y)
        for _ in range(8):
            precision = weights / (errors * np.maximum(line, 0.3 * y)) ** 2
            middle, level = precision @ x / precision.sum(), precision @ y / precision.sum()
            lever = precision @ (x - middle) ** 2
            slope = max(precision @ ((x - middle) * y) / lever, 0) if sloped and lever else 0
            line = level + slope * (x - middle)
            misses = np.log(y / np.maximum(line, 0.01 * y)) / errors
            # Cauchy weights: a class that texture or hot pixels have spoilt has little weight.
            weights = 1 / (1 + (misses / 3) ** 2)
        misfit = 9 * np.log1p((misses / 3) ** 2).sum()
        fits.append(
            (float(misfit + sloped * _SIGNIFICANT), float(level - slope * middle), float(slope))
        )
    return min(fits)

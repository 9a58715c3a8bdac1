"""The photon transfer curve: how the noise variance depends on the intensity."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ...kernels.functions import Floats
from ..clipping import Numbers, truncated_moments
from ..spectrum import Table, radius, resampled
from .curve_fit import Curve, Points, fit_curve
from .power_spectra import Mask, Windows

#: Tapered, a window this wide sees about 8×8 pixels: few enough to lie at one brightness, and
#: enough to keep a fine repeating texture within a few frequencies.
SIDE = 16
#: This many windows fix the noise level to half a percent.
MOST_WINDOWS = 1900
#: Noise alone passes this multiple of its mean power in the coarse band in 2% of the windows.
FLAT = 1.8

# The number of pixels that a window's mean is worth.
_PIXELS = 68.0
# Windows are classed by brightness, finely at the ends, where few of them fix the slope.
_CLASSES = (0.02, 0.05, 0.1, 0.18, 0.3, 0.43, 0.57, 0.7, 0.82, 0.9, 0.95, 0.98)
_FEWEST_WINDOWS = 12
# The middles of two classes lie at least this many standard errors of a window's mean apart.
_APART = 3.5
# If fewer windows are flat, this share of a class is used.
_FLATTEST = 0.25
# The least relative error of a class: detectors are not quite linear.
_LEAST_ERROR = 0.04
# The power of structure falls about with the square of the frequency, so this share of it reaches
# the floor; it is taken off and counted as error. Structure of over `_STRONG` times the noise may
# just as well be smooth, so it only adds to the error, and less.
_LEAK = 0.07
_STRONG = 3.0
_STRONG_LEAK = 0.02
# If a ring has this much more power than the next, the spectrum has not reached its floor there. If
# it has not in the last, the class gives only an upper bound.
_STILL_FALLING = 1.7
# Frequencies with less than this share of the noise's peak power are not measured.
_FAINT = 0.15
_PEAK = 1.6
# The relative error of a correction for clipping.
_CLIPPING_ERROR = 0.05
# A class with this share of zeros holds photons if its variance over its mean is under the second
# number times that of all classes with the third number times its light. Clipped noise has more.
_MANY_ZEROS, _SAME_GAIN, _BRIGHTER = 0.1, 1.4, 5.0
# Light is not negative, so clipping leaves little more than half of the darker pixels at zero.
_MOST_CLIPPED = 0.6


@dataclass(frozen=True)
class Bands:
    """The frequencies at which noise is measured, the same in three rings, and those of structure.

    `plateau` is the noise's power at zero frequency, over its variance.
    """

    fine: Mask
    rings: tuple[Mask, Mask, Mask]
    coarse: Mask
    plateau: float
    is_white: bool

    @classmethod
    def of(cls, spectrum: Table | None) -> "Bands":
        """Return the bands for noise with this spectrum: fine ones, where it has power."""
        distance = radius(SIDE).ravel()
        power = np.ones((2, 2)) if spectrum is None else spectrum
        power = resampled(power, (SIDE, SIDE)).ravel()
        strong = power >= _FAINT * power.max()
        strong |= distance < 0.15
        edge = max(float(np.quantile(distance[strong], 0.25)), 0.1)
        fine = strong & (distance > edge)
        coarse = strong & ~fine & (distance > 0.28 * edge)
        middle, last = np.quantile(distance[fine], (0.4, 0.75))
        rings = distance <= middle, (distance >= middle) & (distance <= last), distance >= last
        inner, outer, outermost = (fine & ring for ring in rings)
        return cls(fine, (inner, outer, outermost), coarse, float(power[0]), spectrum is None)


def measure_curve(
    windows: Windows,
    bands: Bands,
    rates: tuple[float, float],
    ends: tuple[float, float],
    starts_at_dark: bool,
) -> Curve:
    """Fit the curve to the flat windows of each class of brightness.

    ``windows.shares`` are those of the pixels at the low and at the high end, and `rates` those of
    pepper and salt; an end's pixels are valid if its rate is 0. `starts_at_dark` says that the
    low end means zero photons.
    """
    low = ends[0]
    fine, coarse = windows.band_power(bands.fine), windows.band_power(bands.coarse)
    order = np.argsort(windows.means, kind="stable")
    classes = _classes(order, windows, fine * bands.plateau)
    flat = [_flat_windows(members, coarse, fine, windows) for members in classes]
    spectra = np.array([windows.power[members].mean(axis=0, dtype=float) for members in flat])
    sizes = np.array([windows.valid[members].sum() for members in flat], float)
    scales = np.maximum(abs(spectra[:, bands.fine].mean(axis=1)), 1e-30)
    pooled = np.average(spectra / scales[:, None], axis=0, weights=sizes)
    band = _quiet_band(pooled, bands, sizes.sum())
    floors = np.maximum(spectra[:, band].mean(axis=1), 0.02 * scales)
    excess = np.maximum(spectra[:, bands.coarse].mean(axis=1) / floors - 1, 0)
    leaks = _LEAK * np.minimum(excess, _STRONG) + _STRONG_LEAK * excess
    counts = sizes * band.sum()
    # Strong structure may still end before the highest frequencies, as it does behind real optics.
    inner, outer, last = (
        np.maximum(np.median(spectra[:, ring], axis=1), 1e-5 * scales) for ring in bands.rings
    )
    # Structure that reaches the floor tilts it, by more than the share that it adds.
    tilt = np.maximum(inner / last - 1, 0)
    floors = floors / (1 + np.minimum(_LEAK * np.minimum(excess, _STRONG), tilt))
    strong = excess > _STRONG
    tail = np.maximum(outer / last - 1, 0)
    falling = strong & (inner > _STILL_FALLING * outer)
    floors = np.where(falling, np.minimum(floors, last), floors)
    counts = np.where(falling, sizes * bands.rings[-1].sum() / 2, counts)
    slope = np.where(falling, tail, tilt)
    leaks = np.where(strong, np.minimum(leaks, _LEAK + slope), leaks)
    bounds = falling & (outer > _STILL_FALLING * last)
    errors = np.sqrt(8 / counts + _LEAST_ERROR**2 + leaks**2)

    def class_means(values: Floats) -> Numbers:
        return np.array([values[members].mean(dtype=float) for members in flat])

    levels, valid = class_means(windows.means), class_means(windows.valid)
    span = windows.means[order[[len(order) // 200, -1 - len(order) // 200]]].clip(*ends)
    points = Points(levels, floors, errors, bounds, excess)
    if starts_at_dark or (
        not rates[0] and _are_photons(points, class_means(windows.shares[0]), low)
    ):
        return fit_curve(points, (low, span[1]), zero=low)
    fits = []
    for clips_low in (True,) if rates[0] else (False, True):
        x, variance, error = levels, floors, errors
        for sign, end, rate, share in zip((-1, 1), ends, rates, windows.shares, strict=True):
            if clips_low or sign > 0:
                shift, kept, model_error = _clipping(
                    class_means(share), valid, rate, abs(levels - end) ** 2 < 9 * floors
                )
                variance = variance / kept
                x, error = x + sign * shift * np.sqrt(variance), np.hypot(error, model_error)
        curve = fit_curve(Points(x, variance, error, bounds, excess), (span[0], span[1]))
        # Light is not negative, so data that would have to lie far below the end were not clipped.
        implausible = np.average(x < low - 0.4 * np.sqrt(variance), weights=sizes) > 0.25
        fits.append((curve.misfit + (100 if implausible else -1) * clips_low, curve))
    return min(fits, key=lambda fit: fit[0])[1]


def _are_photons(points: Points, zeros: Numbers, low: float) -> bool:
    """Tell whether photons explain the noise where many pixels are `zeros`, with no clipping."""
    light = np.maximum(points.levels - low, 1e-12)
    if np.median(zeros[light <= np.median(light)]) > _MOST_CLIPPED:
        return True
    dark = zeros > _MANY_ZEROS
    if not dark.any() or not (bright := light > _BRIGHTER * light[dark].min()).any():
        return False
    gains = points.variances / light
    return bool(np.median(gains[dark & ~bright]) < _SAME_GAIN * gains[bright].min())


def _classes(order: NDArray[np.intp], windows: Windows, power: Floats) -> list[NDArray[np.intp]]:
    """Cut windows, in `order` of brightness, into classes that differ by more than noise."""
    means, powers = windows.means[order], (power / windows.valid)[order]
    cuts = [0]
    for cut in (round(share * len(order)) for share in _CLASSES):
        if min(size := cut - cuts[-1], len(order) - cut) >= _FEWEST_WINDOWS:
            below, above = slice(cut - size, cut), slice(cut, cut + size)
            largest = max(abs(_median(powers[side])) for side in (below, above))
            # Classes that only noise sets apart would show its skew as a gain.
            if _median(means[above]) - _median(means[below]) > _APART * np.sqrt(largest / _PIXELS):
                cuts.append(cut)
    return np.split(order, cuts[1:])


def _median(values: Floats) -> float:
    """Return the median of a short array, several times as fast as `np.median`."""
    ordered = np.sort(values)
    return (float(ordered[len(values) // 2]) + float(ordered[(len(values) - 1) // 2])) / 2


def _flat_windows(
    members: NDArray[np.intp], coarse: Floats, fine: Floats, windows: Windows
) -> NDArray[np.intp]:
    """Return the windows of a class whose coarse band holds no more than noise can."""
    power = coarse[members]
    # Gaps make the measured power scatter more.
    scatter = 1 + (FLAT - 1) / max(float(windows.valid[members].mean()), 0.02)
    limit = max(scatter * _median(fine[members]), np.sort(power)[int(_FLATTEST * len(power))])
    return members[power <= limit]


def _quiet_band(pooled: Numbers, bands: Bands, size: float) -> Mask:
    """Return the fine frequencies at which the spectrum lies on its floor."""
    fine = bands.fine
    if not bands.is_white:
        # A measured spectrum has errors of its own, so only clear peaks are left out.
        return np.asarray(fine & (pooled <= _PEAK * abs(np.median(pooled[fine]))))
    floor = np.quantile(pooled[fine], 0.25)
    # A mean over `size` windows scatters by 1/√size of itself; four times that takes in all noise.
    return np.asarray(fine & (pooled <= floor + abs(floor) * 4 / np.sqrt(size)))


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

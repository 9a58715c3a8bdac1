"""Offsets that whole rows or columns have, as on an sCMOS camera or with an unsteady scanner.

They are independent from one line to the next and the same along the line. Real straight lines are
smooth across, and few. The functions here treat columns; rows are the columns of the transpose.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from ..kernels.blurs import local_mean, smooth
from ..kernels.functions import Floats

Numbers = NDArray[np.float64]

# Slower changes than a Gaussian of this width leaves cannot be told from the scene.
_WIDEST = 5.0
# The same for what changes between the planes of a stack, which holds far less of the scene.
_WIDEST_CHANGING, _FEWEST_PLANES = 24.0, 4
# The profile is split into bands at these widths, and each is judged by its local energy.
_BANDS = (0.8, 2.0)
# Offsets alone rarely pass this multiple of their mean energy.
_CHANCE = 2.5
_SHORTEST = 24
# The sum of two halves' profiles must have more power than their difference by this many standard
# errors; and the offsets must have this share of the noise's variance to matter.
_SIGNIFICANT = 5.0
_LEAST_SHARE = 0.005
# Offsets have the same power at all frequencies. That of structure rises more than this from the
# finest octave to the next.
_MOST_RISE = 2.2
# By chance, the logarithm of that rise reaches this over the root of the number of frequencies.
_RISE_ERRORS = 7.0
# The darkest rows, this share of all, stand for the background.
_DARK = 0.08


def column_deviation(values: Floats, valid: NDArray[np.bool_]) -> float:
    """Return the standard deviation of the columns' offsets, or 0 if none can be told."""
    _, height, width = values.shape
    if min(height, width) < _SHORTEST:
        return 0.0
    curvature = values[:, :, 1:-1] - (values[:, :, :-2] + values[:, :, 2:]) * np.float32(0.5)
    known = valid[:, :, 1:-1] & valid[:, :, :-2] & valid[:, :, 2:]
    some = abs(curvature[:, ::7, ::3][known[:, ::7, ::3]])
    if not some.size or not (typical := 1.48 * float(np.median(some))):
        return 0.0
    curvature = curvature.clip(-3 * typical, 3 * typical, out=curvature) * known
    upper, lower = (
        curvature[:, part].sum(axis=1) / np.maximum(known[:, part].sum(axis=1), height / 16)
        for part in (np.s_[: height // 2], np.s_[height // 2 :])
    )
    frequency = np.fft.rfftfreq(width - 2)
    taper = np.sin(np.pi * (np.arange(width - 2) + 0.5) / (width - 2)) ** 0.5
    response = np.maximum(1 - np.cos(2 * np.pi * frequency), 1e-9) ** 2 * np.sum(taper**2)
    both, apart = (
        abs(np.fft.rfft((upper + sign * lower) * taper / 2)) ** 2 / response for sign in (1, -1)
    )

    def power(spectra: Numbers, low: float) -> float:
        # The median passes over the peaks of a grating; that of an exponential is ln 2.
        return float(np.median(spectra[:, (frequency > low) & (frequency <= 2 * low)]) / np.log(2))

    finest, chance = power(both, 0.25), power(apart, 0.25)
    # The relative error of a median of these powers.
    error = 2 / np.sqrt(upper.size / 4)
    most_rise = max(_MOST_RISE, np.exp(_RISE_ERRORS / np.sqrt(width / 4)))
    if finest <= chance * np.exp(_SIGNIFICANT * error) or (
        power(both, 0.125) - power(apart, 0.125) > most_rise * finest
    ):
        return 0.0
    # A few sharp lines have a flat spectrum too, but leave the median column as it is.
    by_column = [(1.48 * np.median(abs(upper + s * lower)) / 2) ** 2 / 1.5 for s in (1, -1)]
    if by_column[0] <= by_column[1] * np.exp(_SIGNIFICANT / 2 * error):
        return 0.0
    if not _show_in_the_dark(values, curvature, known):
        return 0.0
    variance = min(finest - chance, 1.5 * (by_column[0] - by_column[1]))
    return float(np.sqrt(variance)) if variance > _LEAST_SHARE * typical**2 / 1.5 else 0.0


def _show_in_the_dark(values: Floats, curvature: Floats, known: NDArray[np.bool_]) -> bool:
    """Tell whether the offsets run through the background, as a line scan's spike does not."""
    light = np.sum(values[:, :, 1:-1] * known, axis=2) / np.maximum(known.sum(axis=2), 1)
    order = np.argsort(np.where(known.any(axis=2), light, np.inf), axis=1)[:, :, None]
    ordered, counted = (np.take_along_axis(one, order, axis=1) for one in (curvature, known))
    few = max(round(_DARK * order.shape[1]), 2)
    dark, first, second = (
        (ordered[:, part].sum(axis=1) / np.maximum(counted[:, part].sum(axis=1), 1)).ravel()
        for part in (np.s_[:few], np.s_[few::2], np.s_[few + 1 :: 2])
    )
    # The two halves of the rest share the offsets, and none of their noise.
    in_dark, in_rest = dark * first, second * first
    doubt = 3 * np.std(in_rest - in_dark) / np.sqrt(dark.size / 2)
    return bool(in_dark.mean() > min(in_rest.mean() / 2, in_rest.mean() - doubt))


def column_offsets(values: Floats, weight: Floats, deviation: float, widest: float) -> Floats:
    """Return each column's offset, with the axes (plane, 1, x), given their `deviation` at most."""
    deviation = min(max(deviation, 1e-6), 1e12)
    filled = values
    if weight.min() < 1:
        filled = values + (1 - weight) * (local_mean(values, weight, 1.0) - values)
    detail = filled - gaussian_filter1d(filled, widest, axis=2, truncate=2.5)
    # Flat areas count most. Each column's median is taken off first, or its offset would count.
    energy = smooth(np.square(detail - np.median(detail[:, ::3], axis=1, keepdims=True)), 3.0)
    weights = weight / np.square(energy / np.float32(deviation**2) + np.float32(0.25))
    sums = np.maximum(weights.sum(axis=1, dtype=float), 1e-30)
    profile = (weights * detail).sum(axis=1, dtype=float) / sums
    noise = (weights**2 * energy).sum(axis=1, dtype=float) / sums**2
    pulse = np.zeros((1, 129))
    pulse[0, 64] = 1
    pulse -= gaussian_filter1d(pulse, widest, truncate=2.5)
    bands, responses = _bands(profile), [np.sum(one**2) for one in _bands(pulse)]
    # Offsets that the finest band lacks are not there, and the coarser bands then hold the scene.
    shown = float(np.mean(bands[0] ** 2) / responses[0] - np.median(noise))
    share = min(max(shown / deviation**2, 0), 1)
    offsets = np.zeros_like(profile)
    for band, response, reach in zip(bands, responses, (2, 3, widest), strict=True):
        expected = _CHANCE * share * (deviation**2 + noise) * response
        offsets += band * np.minimum(expected / (gaussian_filter1d(band**2, reach) + 1e-30), 1)
    return np.asarray(offsets[:, None], np.float32)


def line_offsets(
    values: Floats, weight: Floats, by_row: float, by_column: float, widest: float = _WIDEST
) -> Floats:
    """Return the offsets of rows and columns together, given the deviation of each."""
    offsets: Floats = np.zeros((len(values), 1, 1), np.float32)
    if by_column:
        offsets = offsets + column_offsets(values, weight, by_column, widest)
    if by_row:
        rest, weights = (np.ascontiguousarray(a.swapaxes(1, 2)) for a in (values - offsets, weight))
        offsets = offsets + column_offsets(rest, weights, by_row, widest).swapaxes(1, 2)
    return offsets


def stack_offsets(values: Floats, weight: Floats, by_row: float, by_column: float) -> Floats:
    """Return the offsets that all planes have, plus those that are new in each."""
    if len(values) < _FEWEST_PLANES:
        return line_offsets(values, weight, by_row, by_column)
    seen = weight.mean(axis=0, keepdims=True)
    mean = np.mean(weight * values, axis=0, keepdims=True) / np.maximum(seen, 1e-6)
    changing = line_offsets(values - mean, weight, by_row, by_column, _WIDEST_CHANGING)
    return line_offsets(mean, seen, by_row, by_column) + changing


def _bands(profile: Numbers) -> list[Numbers]:
    blurred = [profile, *(gaussian_filter1d(profile, width) for width in _BANDS)]
    return [*np.subtract(blurred[:-1], blurred[1:]), blurred[-1]]

"""The spectrum of the noise, told from that of the structure.

Both have more power at low frequencies. But noise levels off there, and its spectrum has the same
shape in every window. Structure keeps rising, changes from window to window, or has sharp peaks.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from ...kernels.functions import Floats
from ..clipping import Numbers
from ..spectrum import SIDE, Table, neighbour_correlations, normalised, radius
from .power_spectra import Detail, Mask, Windows, taper_of

_SIDE = 2 * SIDE
_MOST_WINDOWS = 500
_FEWEST_WINDOWS = 9
_RADIUS = radius(_SIDE).ravel()
_FREQUENCIES = np.meshgrid(fft.fftfreq(_SIDE), fft.fftfreq(_SIDE), indexing="ij")
_FULL_RADIUS = np.hypot(*_FREQUENCIES)
_CORNER = _FULL_RADIUS > 0.62
# Rings of frequencies, in cycles a pixel, each cut into four directions.
_EDGES = np.array([0.04, 0.09, 0.15, 0.22, 0.31, 0.42, 0.71])
_MIDDLES = np.sqrt(_EDGES[:-1] * _EDGES[1:])
_RING = np.digitize(_RADIUS, _EDGES) - 1
_ANGLE = np.arctan2(*_FREQUENCIES)[:, : _SIDE // 2 + 1].ravel()
_SECTOR = np.rint(_ANGLE / (np.pi / 4)).astype(int) % 4
# In pure noise, most windows have a ratio of coarse to fine power under this multiple of its 15th
# centile. Without the others, the coarse power of such noise comes out low by the second factor.
_FLAT_RATIO, _PASSED_OVER = 1.9, 1.15
# A repeating texture makes peaks under 5 frequencies wide, and this far above their surroundings.
_PEAK = 1.8
# The power of structure falls with about this power of the frequency.
_FALL = 2.5
# The limits below come in pairs. Up to the first, a ring's power is noise; from the second on, it
# is structure; between them it counts in part.
# A ring's power over that of the next. Noise blurred by 0.8 pixels gives 1.35.
_RISE = (1.5, 1.9)
# The same with no white floor, which shows that the image was enlarged or smoothed.
_RESAMPLED_RISE = (2.6, 3.4)
_NO_FLOOR = 0.012
# The scatter of power between windows over that of Gaussian noise, in the rings that hold at least
# the share `_STRONG` of the second one's power.
_SCATTER = (1.1, 1.2)
_STRONG = 0.1
# The same for the innermost ring. A spectrum that is level that far in is hardly that of structure.
_LEVEL_SCATTER = (1.28, 1.42)
# Windows of a pattern that repeats are more alike than those of noise.
_REPEATING = (0.75, 0.6)
# Overlapping windows differ less than independent ones, by about this share over their number.
_OVERLAP = 4.5
# Where every window holds structure, it takes this many of them to tell the noise from it.
_ENOUGH = (90, 160)
# The floor lies beyond the first frequency; or beyond the second, if any rise is over `_STEEP`.
_OUTER = (0.36, 0.48)
_STEEP = 10.0
# It is white noise if its 85th centile over its 15th is under the first number, plus the second
# over the root of the number of windows; and if it has this many times the power of rounding. What
# stands `_BUMP` times above white noise is the specimen.
_FLAT = (1.25, 4.0)
_ABOVE_ROUNDING = 3.0
_BUMP = 8.0
# Detail with this skewness that spreads both ways, with this correlation, and stands on white
# noise is a field of spots. The pulses of a detector are skewed too, but spill along the line only.
_SKEWED = 0.8
_ROUND = 0.1
# With no white noise under them, spots cannot be told from smoothed photons; they are kept.
_SKEWED_ALONE = 1.0
# Filtered Gaussian or photon noise has a kurtosis of at least 3 plus its squared skewness. A mesh
# of membranes stays under the first number, minus the second over the root of the count of windows.
_MESH = (2.75, 1.5)
# A grating lowers the kurtosis by this much times the square of its share of the power.
_GRATING = 1.5
# A grain is all that an image shows if no window's mean lies the first number of deviations from
# its piece's, and no window's ratio of coarse to fine power is the second number times the usual.
_ALONE = (1.3, 8.0)
# A grain may be the specimen only if its finest detail has this many times the power of rounding.
_WELL_LIT = 25.0
# If it is all there is, a floor or this skewness says that it is no filtered noise. Otherwise it
# takes both, even where the image is brighter and the grain this many times as strong, since
# photons are less skewed there.
_SKEWED_GRAIN, _GROWTH = 0.42, 1.4
# A blur acts on each axis alike, so a corner of its spectrum follows from the two sides. A floor
# lifts the corner by more than this factor.
_LIFTED = 1.45
# Where no floor shows, this share of the power in the corners is taken for noise.
_LEAST_FLOOR = 0.1
# The spectrum's coefficient of variation must pass the first number, plus the second over the root
# of the number of windows, which is what chance gives.
_UNEVEN = (0.15, 0.8)
# The ratio of the spectrum's 90th to its 10th centile: whitening gains nothing below the first.
_CONTRAST = (1.5, 2.0)
# The self-check is told of spectra that pass limits this much wider.
_SUSPICION = 1.5
# And of those whose last rise is that of noise blurred by 0.55 to 0.8 pixels.
_BLURRED = (2.4, 9.0)


@dataclass(frozen=True)
class Correlation:
    """The noise's spectrum, and the one that it has if all that may be noise is; None if white.

    If a grain is kept as the specimen, the noise under it has at `most` this variance.
    """

    spectrum: Table | None = None
    suspected: Table | None = None
    most: float = np.inf


def find_correlation(detail: Detail, step: float, starts_at_dark: bool) -> Correlation:
    """Measure the spectrum in the flat windows.

    The values were rounded to multiples of `step`. `starts_at_dark` says that they are lone
    photons.
    """
    windows = detail.windows(_SIDE, _MOST_WINDOWS)
    if len(windows.valid) < _FEWEST_WINDOWS or np.median(windows.valid) < 0.45:
        return Correlation()
    coarse, fine = (windows.band_power(band) for band in (np.isin(_RING, (0, 1)), _RING > 1))
    ratio = coarse / np.maximum(fine, 1e-30)
    flat = (ratio <= _FLAT_RATIO * np.quantile(ratio, 0.15)) & (fine > 0)
    if flat.sum() < _FEWEST_WINDOWS:
        return Correlation()
    scales, chance = (fine + 0.1 * coarse)[flat], flat.sum() ** -0.5
    power = windows.power[flat] / scales[:, None]
    pooled = power.mean(axis=0, dtype=float)
    if not (pooled > 0).any():
        return Correlation()
    # Gaps make the weakest frequencies uncertain by a share of the strongest.
    lost = 1 - float(np.median(windows.valid))
    least = (1e-6 + 0.05 * lost) * pooled[_RING == 2].clip(0).mean() + 1e-30
    pooled = np.maximum(pooled, least)
    plain = _without_peaks(_mirrored(pooled))
    rings = np.digitize(_FULL_RADIUS, _EDGES) - 1
    profile = np.array([plain[rings == ring].mean() for ring in range(len(_MIDDLES))])
    rises = profile[:-1] / profile[1:]
    outer = _OUTER[int(rises.max() > _STEEP)]
    floor, ceiling = np.quantile(plain[outer < _FULL_RADIUS], (0.15, 0.85))
    rounding = step**2 / 12 * np.mean(1 / scales)
    has_floor = floor > _ABOVE_ROUNDING * max(rounding, least)
    is_flat = ceiling < (_FLAT[0] + _FLAT[1] * chance) * (1 + lost) * floor
    if has_floor and is_flat and profile[1] > _BUMP * floor:
        return Correlation()
    strong = plain[:, : _SIDE // 2 + 1].ravel() >= _STRONG * profile[1]
    # Powers scatter as those of Gaussian noise do only with the share of the gaps left in.
    observed = power + (windows.scattered[flat] / scales)[:, None]
    scatter = _scatter(observed / np.maximum(observed.mean(axis=0), least), strong)
    scatter *= 1 + _OVERLAP / len(flat)
    limits = _RESAMPLED_RISE if np.quantile(plain, 0.1) < _NO_FLOOR * profile[1] else _RISE
    # Noise that was blurred falls ever faster. A fall that slows down ends in white noise.
    is_settled = has_floor and rises[-1] < rises[-2]

    def spectrum(slack: float) -> Table | None:
        is_noise = np.interp(rises / slack, limits, (1, 0))
        is_noise *= np.interp(scatter, _REPEATING[::-1], (0, 1))
        is_noise[1:] *= np.interp(scatter / slack**0.25, _SCATTER, (1, 0))
        # Structure at one end and white noise at the other leave no need for a third part.
        is_noise[1:] *= np.interp(len(flat), _ENOUGH, (0, 1)) * (not (is_settled and is_flat))
        is_noise[0] *= np.interp(
            scatter / slack**0.25, _LEVEL_SCATTER if rises[0] < _RISE[1] else _SCATTER, (1, 0)
        )
        # Each ring speaks for as much as no ring inside it did; the rest is white noise.
        shares = np.diff(np.maximum.accumulate(is_noise), prepend=0)
        logs = np.zeros_like(plain)
        for ring in np.flatnonzero(shares).tolist():
            logs += shares[ring] * np.log(_levelled(plain, profile, ring))
        contrast = np.exp(np.ptp(np.quantile(logs, (0.1, 0.9))))
        logs *= np.interp(contrast / (1 + lost), _CONTRAST, (0, 1))
        shape = np.exp(logs)
        if shape.std() < (_UNEVEN[0] + _UNEVEN[1] * chance) * shape.mean():
            return None
        shape *= np.where(_EDGES[2] > _FULL_RADIUS, _PASSED_OVER, 1)
        table = normalised(shape[::2, : _SIDE // 2 + 1 : 2])
        is_round = is_settled and not starts_at_dark and min(neighbour_correlations(table)) > _ROUND
        if is_round and abs(detail.moments(windows.centres[flat], SIDE)[0]) > _SKEWED:
            return None
        return table

    found = spectrum(1.0)
    if found is not None and min(neighbour_correlations(found)) > _ROUND:
        skewness, kurtosis = detail.moments(windows.centres[flat], _SIDE)
        periodic = 1 - plain[rings > 0].sum() / _mirrored(pooled)[rings > 0].sum()
        least_kurtosis = _MESH[0] - _MESH[1] * chance + skewness**2 - _GRATING * periodic**2
        is_specimen = kurtosis < least_kurtosis or abs(skewness) > _SKEWED_ALONE
        lift, most = _lift(plain), np.inf
        is_bright = profile[1] > _BUMP * floor > _BUMP * _WELL_LIT * rounding
        if is_bright and not (detail.is_of_pairs or starts_at_dark):
            most = max(1 - 1 / lift, _LEAST_FLOOR) * float(plain[_CORNER].mean() * scales.mean())
            if _is_alone(windows, ratio):
                is_specimen |= abs(skewness) > _SKEWED_GRAIN or lift > _LIFTED
            elif lift > _LIFTED:
                is_specimen |= _grows_with_light(detail, windows, flat)
        if is_specimen:
            return Correlation(None, found, most)
    if is_settled:
        return Correlation(found, found)
    suspected = spectrum(_SUSPICION)
    if suspected is None and _BLURRED[0] < rises[-1] < _BLURRED[1] and rises[-1] > rises[-2]:
        # Whatever the inner rings hold, there is no white noise under the outer ones.
        suspected = normalised(_levelled(plain, profile, 2)[::2, : _SIDE // 2 + 1 : 2])
    return Correlation(found, suspected)


def _lift(power: Numbers) -> float:
    """Return the power in the corners of a spectrum, over what that at its sides predicts."""
    sizes = abs(fft.fftfreq(_SIDE))
    bands = (sizes > 0.08) & (sizes < 0.2), sizes > 0.42
    (inner, side), (other_side, corner) = (
        [np.log(power[down][:, across]).mean() for across in bands] for down in bands
    )
    return float(np.exp(corner + inner - side - other_side))


def _is_alone(windows: Windows, ratio: Floats) -> bool:
    piece = np.unique(windows.centres[:, 0], return_inverse=True)[1]
    offsets = windows.means - (np.bincount(piece, windows.means) / np.bincount(piece))[piece]
    deviation = np.sqrt(windows.band_power(_RING >= 0).mean())
    return bool(
        abs(offsets).max() < _ALONE[0] * deviation
        and ratio.max() < _ALONE[1] * np.quantile(ratio, 0.15)
    )


def _grows_with_light(detail: Detail, windows: Windows, flat: Mask) -> bool:
    order = np.flatnonzero(flat)[np.argsort(windows.means[flat], kind="stable")]
    dark, *_, bright = np.array_split(order, 4)
    power = windows.band_power(_RING >= 0)
    skewness = min(detail.moments(windows.centres[part], _SIDE)[0] for part in (dark, bright))
    return bool(power[bright].mean() > _GROWTH * power[dark].mean() and skewness > _SKEWED_GRAIN)


def _mirrored(half: Numbers) -> Numbers:
    """Return all frequencies of a spectrum that is laid out as `rfft2` does."""
    half = half.reshape(_SIDE, -1)
    return np.hstack([half, np.roll(half[::-1, -2:0:-1], 1, axis=0)])


def _without_peaks(power: Numbers) -> Numbers:
    logs = np.log(power)
    opened = ndimage.grey_opening(ndimage.gaussian_filter(logs, 0.5, mode="wrap"), 5, mode="wrap")
    # Towards zero frequency, structure rises to a peak that has to stay: it is the evidence.
    peak = (logs > opened + np.log(_PEAK)) & (_EDGES[1] < _FULL_RADIUS)
    return np.exp(np.where(peak, opened, logs))


def _levelled(power: Numbers, profile: Numbers, ring: int) -> Numbers:
    """Return the noise's power if it is level inside `ring`, and any further rise is structure."""
    middle = _MIDDLES[ring]
    if ring:
        rise = max(profile[ring - 1] - profile[ring], 0)
        structure = rise / ((middle / _MIDDLES[ring - 1]) ** _FALL - 1)
        structure = min(structure / profile[ring], 0.7)
        # As a share of the power, so that it cannot exceed what an outer ring holds.
        share = structure * np.minimum(middle / np.maximum(_FULL_RADIUS, 1e-9), 1) ** _FALL
        around = np.exp(np.interp(_FULL_RADIUS, _MIDDLES, np.log(profile)))
        # What lies under the weakest ring is noise at any rate.
        most = (1 - profile[ring:].min() / around).clip(0, structure)
        power = power * (1 - np.minimum(share * profile[ring] / around, most))
    outside = ((middle if ring else _EDGES[0] * 1.5) <= _FULL_RADIUS).astype(float)
    logs = np.log(power) * outside
    near, wide = (
        ndimage.gaussian_filter(np.stack([logs, outside]), (0, width, width), mode="wrap")
        for width in (0.9, 1 + middle * _SIDE / 2)
    )
    sums, counts = near + 0.02 * wide
    return np.asarray(np.exp(sums / counts))


def _scatter(whitened: Numbers, strong: NDArray[np.bool_]) -> float:
    """Return how far the shares of rings and directions in a window's power vary between windows.

    Only the `strong` frequencies count. Gaussian noise gives 1.
    """
    bands = np.arange(4 * len(_MIDDLES))[:, None] == np.where(_RING < 0, -1, 4 * _RING + _SECTOR)
    bands &= strong
    bands = bands[bands.sum(axis=1) >= 2]
    if len(bands) < 2:
        return 1.0
    sizes = bands.sum(axis=1) / bands.sum()

    def variances(spectra: Numbers) -> Numbers:
        powers = spectra @ (bands.T / bands.sum(axis=1))
        logs = np.log(np.maximum(powers, 0.02 * abs(powers).mean(axis=1, keepdims=True) + 1e-30))
        return np.asarray((logs - np.sum(logs * sizes, axis=1, keepdims=True)).var(axis=0))

    return float(np.sqrt(np.sum(sizes * variances(whitened) / variances(_gaussian_spectra()))))


@cache
def _gaussian_spectra() -> Numbers:
    noise = np.random.default_rng(0).standard_normal((300, _SIDE, _SIDE))
    return np.asarray(abs(fft.rfft2(noise * taper_of(_SIDE)).reshape(len(noise), -1)) ** 2)

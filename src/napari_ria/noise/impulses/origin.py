"""Telling the detector's spikes from the specimen's.

Hot pixels and cosmic rays belong to the detector: they fall anywhere, and end abruptly. Photons,
ions and beads gather where the specimen is, and what came through the optics has a skirt.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.special import ndtri

from ...kernels.blurs import local_mean
from ...kernels.functions import Floats
from ...kernels.threads import at_once
from ..clipping import Numbers
from .optics import are_isolated, windows_around
from .salt_and_pepper import Mask

# Spikes are counted in blocks about as wide as a small cell.
_BLOCK = 16
_FEWEST = 20
# Their ground is compared with that of this many other places. The mean of its ranks must be this
# many deviations high, since hot pixels are found a little more easily on some grounds.
_PLACES, _HIGHER = 499, 0.3
# A detector is not quite even, so the rate must vary by this share of itself to say anything.
_UNEVEN = 0.3
# The rest of an image shows a specimen if its even and odd rows agree on it, with this correlation.
_STRUCTURED = 0.3
# A Gaussian spot of any width has 40% of its light in the pixels under 40% of its peak. The second
# share counts as a skirt.
_FAINT, _SKIRT = 0.4, 0.15
# It is sought a pixel beyond the typical cluster, within these distances of the peak.
_REACH = (2, 5)
_SIDES = np.array([(-1, 0, 0, 1), (0, -1, 1, 0)])
# In standard errors: the mean of the higher of two draws of noise, and the most for one spike.
_HIGHER_OF_TWO, _MOST_OF_ONE = 0.56, 3.3
# The heights of single photons are skewed, with a 95th centile under this multiple of their median:
# an EMCCD's give 4.3. Those of hot pixels span decades, and random values are not skewed.
_SKEWED, _LEANING, _LONG_TAIL = 0.45, 1.25, 5.0
# With many spikes, the 99th centile tells more. An exponential's lies 2.9 interquartile ranges
# above the third quartile. The limit is the first number plus the second over the count's root.
_TAIL = (3.3, 30.0)
# Counted photons differ by less than this share of their height.
_ALIKE = 0.4
# Spikes stay put if they lie at under this share of the places that chance would give.
_PASSING = 0.8
# This share of the specimen's spikes may lie anywhere, as stray light does.
_STRAY = 0.1
_IN_PLANE = np.pad(np.ones((1, 3, 3)), ((1, 1), (0, 0), (0, 0)))


@dataclass(frozen=True)
class Evidence:
    """What speaks for bright spikes being the specimen's.

    Attributes
    ----------
    share
        Their share of the light above the darkest level.
    skirt, touching, following, gathering
        They fade away all round; they touch other light, as on a thin line; there are more of them
        where the rest of the image is bright; there are more in some places than in others. Each is
        in standard errors of what a detector's spikes would show.
    ignoring
        The logarithm of how much likelier their places are if they fall anywhere than if they
        follow the light.
    stay_put
        They come again at the same pixels in other planes.
    are_alone
        The rest of the image shows nothing.
    are_pulses, are_alike
        They have the heights of a detector's pulses, or of a counter's.
    """

    share: float = 0.0
    skirt: float = 0.0
    touching: float = 0.0
    following: float = 0.0
    gathering: float = 0.0
    ignoring: float = 0.0
    stay_put: bool = False
    are_alone: bool = False
    are_pulses: bool = False
    are_alike: bool = False


def weigh_spikes(
    values: Floats, valid: Mask, heights: Floats, corners: NDArray[np.intp]
) -> Evidence:
    """Describe the spikes with these `heights`, in pieces whose top left pixels are `corners`."""
    if not (heights > 0).any():
        return Evidence()
    # The sample of a short stack holds some planes twice.
    once = np.sort(np.unique(values.sum(axis=(1, 2), dtype=float), return_index=True)[1])
    if len(once) < len(values):
        values, valid, heights, corners = values[once], valid[once], heights[once], corners[once]
    if not (bright := heights > 0).any():
        return Evidence()
    area = _block_sums(valid)
    used = area >= area.max() / 2
    others = (values - heights) * valid
    area, rest = area[used], _block_sums(others)[used] / area[used]
    light = float(heights[bright].sum(dtype=float))
    share = light / (light + float(np.sum((rest - np.quantile(rest, 0.1)) * area).clip(0)))
    peaks, reach = _events(values, bright)
    piece, *place = np.unravel_index(peaks, values.shape)
    # A hot pixel that comes again in another plane is no further evidence.
    places = len(np.unique((corners[piece] + np.transpose(place)) @ (2**31, 1)))
    room = len(np.unique(corners, axis=0)) * values[0].size
    fresh = min(places / (-room * np.expm1(-len(peaks) / room)), 1.0)
    worth = fresh**0.5
    ignoring, shapes = at_once(
        lambda: _ignoring(others, valid, peaks),
        lambda: (_skirt(values, valid, peaks, reach), _touching(others, valid, peaks)),
    )
    skirt, touching = shapes
    few = Evidence(
        share,
        skirt=worth * skirt,
        touching=worth * touching,
        ignoring=fresh * (ignoring or 0.0),
        stay_put=bool(fresh < _PASSING),
        are_alone=ignoring is None,
    )
    if places < _FEWEST:
        return few
    lit = np.zeros(values.shape, bool)
    lit.put(peaks, True)
    following, gathering = _in_blocks(_block_sums(lit)[used], area, rest)
    tops = heights.take(peaks).astype(float)
    return replace(
        few,
        following=worth * following,
        gathering=worth * gathering,
        are_pulses=_are_pulses(tops),
        are_alike=bool(tops.std() < _ALIKE * tops.mean()),
    )


def _are_pulses(tops: Numbers) -> bool:
    low, first, middle, third, high, top = np.quantile(tops, (0.05, 0.25, 0.5, 0.75, 0.95, 0.99))
    is_skewed = np.mean((tops - tops.mean()) ** 3) > _SKEWED * tops.std() ** 3
    # A few beads among hot pixels make a skewness too, but leave the centiles as they are.
    is_leaning = high - middle > max(_LEANING * (middle - low), _ALIKE * middle)
    is_short = top - third < (_TAIL[0] + _TAIL[1] / tops.size**0.5) * (third - first)
    return bool(is_skewed and is_leaning and is_short and high < _LONG_TAIL * middle)


def _ignoring(others: Floats, valid: Mask, peaks: NDArray[np.intp]) -> float | None:
    """Return `Evidence.ignoring`, or None if the `others` show no light to follow."""
    if others.shape[1] < 2:
        return None
    sums, areas = (
        [_block_sums(one[:, row::2], _BLOCK // 4, _BLOCK // 2) for row in (0, 1)]
        for one in (others, valid)
    )
    even, odd = (
        (light / np.maximum(area, 1))[:, : sums[1].shape[1]]
        for light, area in zip(sums, areas, strict=True)
    )
    even, odd = (one - one.mean(axis=(1, 2), keepdims=True) for one in (even, odd))
    if np.sum(even * odd) <= _STRUCTURED * np.linalg.norm(even) * np.linalg.norm(odd):
        return None
    light = local_mean(others, valid.astype(np.float32), _BLOCK / 4)
    light = np.maximum(light - np.quantile(light.take(np.flatnonzero(valid)[::7]), 0.02), 0)
    rates = light.take(peaks) / (float(np.sum(light * valid, dtype=float) / valid.sum()) + 1e-30)
    return float(-np.log(_STRAY + (1 - _STRAY) * rates).sum())


def _block_sums(planes: NDArray[np.generic], tall: int = _BLOCK, wide: int = _BLOCK) -> Numbers:
    rows, columns = np.arange(0, planes.shape[1], tall), np.arange(0, planes.shape[2], wide)
    return np.add.reduceat(np.add.reduceat(planes, columns, 2, np.float32), rows, 1, float)


def _events(values: Floats, bright: Mask) -> tuple[NDArray[np.intp], int]:
    """Return the flat index of each cluster's highest pixel, and how far from it its light lies."""
    at, labels = np.flatnonzero(bright), ndimage.label(bright, _IN_PLANE)[0]
    at = at[np.argsort(-values.take(at), kind="stable")]
    peaks = at[np.unique(labels.take(at), return_index=True)[1]]
    own = np.unravel_index([at, peaks[labels.take(at) - 1]], values.shape)
    distances = np.ptp(own, axis=1).max(axis=0)
    return peaks, int(np.clip(np.quantile(distances, 0.75) + 1, *_REACH))


def _around(
    values: Floats, valid: Mask, at: NDArray[np.intp], margin: int
) -> tuple[NDArray[np.intp], Numbers, Numbers]:
    """Return those of the flat indices `at` that have surroundings, their windows, and the rims."""
    windows, ring = windows_around(values, valid, at, margin)
    known = np.isfinite(ring).sum(axis=1) > margin
    return at[known], windows[known], ring[known]


def _touching(others: Floats, valid: Mask, peaks: NDArray[np.intp]) -> float:
    """Return how much brighter the `peaks`' neighbours are than any pixel's, in standard errors."""
    anywhere = np.linspace(0, others.size - 1, _PLACES, dtype=np.intp)
    own, usual = (np.nanmean(_around(others, valid, at, 1)[2], axis=1) for at in (peaks, anywhere))
    below, not_above = np.searchsorted(np.sort(usual), [own, np.nextafter(own, np.inf)])
    scores = ndtri((below + not_above + 1) / (2 * usual.size + 2))
    return float(scores.sum() / np.sqrt(own.size)) if scores.sum() > _HIGHER * own.size else 0.0


def _skirt(values: Floats, valid: Mask, peaks: NDArray[np.intp], reach: int) -> float:
    """Return how surely the `peaks` fade away all round, in standard errors."""
    margin = reach + 1
    peaks, windows, ring = _around(values, valid, peaks, margin)
    if not peaks.size:
        return 0.0
    level = np.nanmedian(ring, axis=1)
    height = windows[:, margin, margin] - level
    # Other spikes fall on the ring as often as on the skirt, so both are treated alike.
    over = ring - level[:, None]
    ground = np.nanmean(np.where(over >= _FAINT * height[:, None], 0, over), axis=1)
    light = np.nan_to_num(windows[:, 1:-1, 1:-1] - (level + ground)[:, None, None])
    # A hot pixel among beads stays one, and says nothing about them.
    wide = ~are_isolated(values, peaks, height, level) & (height > 0)
    light, height, over = light[wide], height[wide], over[wide]
    faint = np.sum(light, where=light < _FAINT * height[:, None, None])
    if light.sum() <= 0 or faint < _SKIRT * light.sum():
        return 0.0
    # Light goes on falling on at least three sides of a spot. It does on at most two of a track, a
    # square or a pulse that spills along its row, however ragged these are.
    near, far = (light[:, *(reach + distance * _SIDES)] for distance in (1, 2))
    noise = 2**0.5 * 1.48 * np.nanmedian(abs(over), axis=1) + 1e-6 * height
    scores = np.sort(near - far, axis=1)[:, 1] / noise - _HIGHER_OF_TWO
    return float(scores.clip(-_MOST_OF_ONE, _MOST_OF_ONE).sum() / np.sqrt(len(scores)))


def _in_blocks(counts: Numbers, area: Numbers, brightness: Numbers) -> tuple[float, float]:
    """Return how far the counts of blocks follow their `brightness`, and how far they gather."""
    expected = area * counts.sum() / area.sum() + 1e-12
    excess = counts - expected
    # Counts that fall at random have a variance equal to their mean.
    dispersion = np.mean(excess**2 / expected) - 1
    gathering = dispersion * np.sqrt(len(counts) / (2 + 1 / expected.mean()))
    gathering *= dispersion > _UNEVEN**2 * expected.mean()
    lift = np.minimum(brightness, np.quantile(brightness, 0.98))
    lift = lift - np.average(lift, weights=area)
    spread = np.sqrt(np.sum(lift**2 * expected)) + 1e-30
    following = np.sum(lift * excess) / spread
    following *= abs(following) > _UNEVEN * np.sqrt(counts.sum()) / 2
    # Hot pixels are missed where the image is bright, and so seem to gather where it is dark.
    return float(following), float(gathering * (following > -2))

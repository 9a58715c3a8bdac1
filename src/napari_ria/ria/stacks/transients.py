"""Finding transients of cells that are dark at rest, at a bounded false discovery rate.

They are too weak to be certain one by one. So a movie's peaks are counted beside those that its
noise makes by chance, and a movie with no excess of them gets none back.
"""

from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter

from ...kernels.blurs import blur, double, gaussian_taps, halve, smooth
from ...kernels.functions import Floats
from ...kernels.threads import at_once
from ...slices import cut
from ..learned.features import neighbours

# They are sought in means over one plane and over two, at half size, of this width in its pixels.
_WIDTH = 1.27
# The threshold is the lowest of these, in deviations, at which chance explains no more than this
# share of the area that passes. Chance is granted this many further pixels: about one peak's.
_THRESHOLDS = np.arange(3.3, 5.05, 0.1)
_FALSE_DISCOVERIES, _ONE_PEAK = 0.4, 8
# Peaks are counted over the whole field, and in areas of this side, since only one may be active.
_AREA = 32
# A peak counts from this far under the threshold, and in full from this far above it.
_RAMP = (0.3, 0.2)
# The fit holds a part of a transient. This share of that counts too, up to the second number of a
# pixel's deviations; the outline of a brighter one brings its light back anyway.
_ABSORBED, _FAINT = 0.5, 0.9
# A place where a transient is sure opens its whole footprint.
_FOOTPRINT = 8.0
# For chance, each row is taken from this many planes later than the row above it.
_STAGGER = 3


def find_transients(
    estimate: Floats, residual: Floats, variance: Floats, photon: float
) -> Floats | None:
    """Return how far, from 0 to 1, each pixel lies in a transient; None if the planes show none.

    `variance` is that of the `residual`, and 0 where it is unknown.
    """
    count, height, _ = residual.shape
    rows = np.arange(height)
    # This breaks objects up, but keeps the skew of the noise and its correlation along a scan line.
    staggered = (np.arange(count)[:, None] + _STAGGER * rows) % count, rows
    noise = halve(variance)
    seen, chance = at_once(
        lambda: _scores(halve(residual) + _absorbed(halve(estimate), noise), noise, photon),
        lambda: _scores(halve(residual[staggered]), halve(variance[staggered]), photon),
    )
    sure, pairs = at_once(
        lambda: _discoveries(seen, chance),
        lambda: _discoveries(seen[1:] + seen[:-1], chance[1:] + chance[:-1]),
    )
    for planes in (sure[1:], sure[:-1]):
        np.maximum(planes, pairs, out=planes)
    if not sure.any():
        return None
    return double(np.float32(_FOOTPRINT) * smooth(sure, _WIDTH), residual.shape).clip(None, 1)


def _absorbed(estimate: Floats, variance: Floats) -> Floats:
    """Return a share of the faint, brief peaks of `estimate`, which its residual thus lacks."""
    before, after = (estimate[at] for at in neighbours(len(estimate), 2))
    peaks = estimate - estimate.clip(np.minimum(before, after), np.maximum(before, after))
    size = maximum_filter(abs(peaks) / np.sqrt(variance + np.float32(1e-12)), (1, 3, 3))
    return np.asarray(np.float32(_ABSORBED) * peaks * (2 - size / np.float32(_FAINT)).clip(0, 1))


def _scores(residual: Floats, variance: Floats, photon: float) -> Floats:
    """Return the local means, over the deviation of a pixel's noise."""
    # With zeros beyond the edges, the scores scatter no more there than elsewhere.
    mean, noise = (blur(one, gaussian_taps(_WIDTH)) for one in (residual, variance))
    # A few photons together are no surprise, so the deviation is taken halfway up to them.
    lit = noise + np.float32(photon) * np.maximum(mean, 0)
    return np.asarray(2 * mean / (np.sqrt(noise) + np.sqrt(lit) + np.float32(1e-6)))


def _discoveries(seen: Floats, chance: Floats) -> Floats:
    """Return how sure it is, from 0 to 1, that each of the scores `seen` is no noise."""
    seen, chance = _standardised(seen), _standardised(chance)
    sure = np.zeros_like(seen)
    areas = list(product([slice(None)], *(cut(slice(0, n), _AREA) for n in seen.shape[1:])))
    for sign in (1, -1):
        overall = _threshold(sign * seen, sign * chance, _ONE_PEAK)
        for area in areas:
            own = sign * seen[area]
            # Many areas are tried, so each is granted more.
            least = min(overall, _threshold(own, sign * chance[area], 2 * _ONE_PEAK))
            if np.isfinite(least):
                sure[area] += ((own - (least - _RAMP[0])) / sum(_RAMP)).clip(0, 1)
    return sure


def _threshold(seen: Floats, chance: Floats, granted: int) -> float:
    # Where the specimen moves, the fit misses both ways, which is no transient.
    false = np.maximum(_counts(chance), _counts(-seen)) + granted
    return float(_THRESHOLDS[false <= _FALSE_DISCOVERIES * _counts(seen)].min(initial=np.inf))


def _standardised(scores: Floats) -> Floats:
    # Their own scatter is the measure, since it holds whatever noise the pixels share.
    some = abs(scores[:, ::2, ::2])
    some = some[some > 0]
    return scores / np.float32(max(1.48 * float(np.median(some)) if some.size else 0.0, 1e-3))


def _counts(scores: Floats) -> NDArray[np.intp]:
    """Count the scores above each threshold."""
    return np.asarray((scores[scores > _THRESHOLDS[0]][:, None] > _THRESHOLDS).sum(axis=0))

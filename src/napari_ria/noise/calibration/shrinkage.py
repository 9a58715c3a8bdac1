"""Keeping a calibration's own noise out of the result.

A mean of few frames holds the camera's pattern and noise. Each part of it is applied in the share
that is pattern, which is the Wiener filter.
"""

from functools import cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ...kernels.blurs import local_mean, smooth
from ...kernels.functions import Floats

# The bands lie between Gaussian means of these widths. What is wider holds next to no noise.
_WIDTHS = (1.5, 6.0)
# The power of a band is a mean over these widths, so that a speck of dust stands out of it.
_AREAS = (6.0, 12.0)
# A pixel this many deviations off is pattern, whatever its surroundings are.
_PLAIN = 4.0


def shrunk(plane: Floats, noise: Floats) -> Floats:
    """Return the likeliest pattern in `plane`, whose pixels have this `noise` variance."""
    if not noise.any():
        return plane
    kept = smooth(plane[None], _WIDTHS[-1])[0]
    rest = plane - kept
    for axis, length in enumerate(plane.shape):
        lines = rest.mean(axis=axis, keepdims=True)
        kept = kept + lines * max(1 - noise.mean() / length / (np.mean(lines**2) + 1e-30), 0)
        rest = rest - lines
    around = smooth(noise[None], _AREAS[0])[0]
    bands = zip(_bands(rest), _passed_noise(), (noise, around), _AREAS, strict=True)
    for band, passed, own, area in bands:
        pattern = np.maximum(smooth(np.square(band)[None], area)[0] - passed * around, 0)
        total = pattern + passed * own + np.float32(1e-30)
        kept = kept + band * np.where(np.square(band) > _PLAIN**2 * total, 1, pattern / total)
    return np.asarray(kept, np.float32)


def fine_detail(planes: Floats, present: NDArray[np.bool_]) -> Floats:
    """Return each pixel minus the mean of its neighbours, and 0 where it is not `present`."""
    values = np.where(present, planes, 0).astype(np.float32)
    return np.asarray(
        (values - local_mean(values, present.astype(np.float32), 0.8, True)) * present
    )


def robust_deviation(values: NDArray[np.floating]) -> float:
    """Return the standard deviation of values around 0, which a few outliers do not change."""
    some = abs(values.ravel()[:: 1 + values.size // 50_000])
    return 1.48 * float(np.median(some)) or float(some.mean()) if some.size else 0.0


def shown_share(image: Floats, pattern: Floats) -> float:
    """Return the share, from 0 to 1, of the fine detail `pattern` that is in that of an `image`.

    The rest is the noise of the frame that the pattern came from.
    """
    weights = 1 / (smooth(np.square(image), 3.0) + robust_deviation(image) ** 2 + 1e-30)
    weights *= abs(pattern) <= _PLAIN * robust_deviation(pattern)
    power = float(np.sum(weights * pattern * pattern, dtype=float))
    return (
        min(max(float(np.sum(weights * pattern * image, dtype=float)) / power, 0), 1)
        if power
        else 1.0
    )


def shrunk_variances(variance: Floats, count: int, good: NDArray[np.bool_]) -> Floats:
    """Return the variances of `count` frames, moved to their mean as far as chance spreads them."""
    mean, square = (float(np.mean(variance[good].astype(float) ** n)) for n in (1, 2))
    # Differences between successive frames are worth two thirds of as many independent values.
    chance = 2 / max((count - 1) * 2 / 3, 1)
    spread = square - mean**2
    share = max(1 - chance * square / (1 + chance) / spread, 0) if spread > 0 else 0.0
    return np.asarray(np.where(good, mean + share * (variance - mean), mean), np.float32)


def _bands(plane: Floats) -> list[Floats]:
    """Return the bands, which add up to `plane`."""
    means = [plane, *(smooth(plane[None], width)[0] for width in _WIDTHS[:-1]), 0 * plane]
    return [finer - coarser for finer, coarser in pairwise(means)]


@cache
def _passed_noise() -> list[float]:
    """Return the share of the variance of white noise that each band holds."""
    point = np.pad(np.ones((1, 1), np.float32), 40)
    rest = point - smooth(point[None], _WIDTHS[-1])[0]
    return [float(np.sum(band**2)) for band in _bands(rest)]

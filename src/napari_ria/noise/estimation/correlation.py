"""Telling noise that neighbouring pixels share from structure."""

import numpy as np
from numpy.typing import NDArray

from ..clipping import Numbers
from .spectrum import LEVELS, Windows

# Noise counts as correlated if the second level holds this much more power than the first, ...
_LEAST_RISE = 1.25
# ... the third at most this much more than the second, as after a blur of 0.8 pixels, ...
_STEEPEST = 2.3
# ... and the quartiles of the second level's power over the windows are no further apart than this.
# Gaussian noise gives 1.65; photon noise gives more, and is let in only if it clearly levels off.
_EVEN = 1.85
_NEARLY_EVEN = 2.4
# The verdict rests on the classes of brightness with least structure: this share of all windows.
_PLAINEST = 0.2
# In blurred noise, the rise to the third level is about this power of the rise to the second.
_LEVELLING = 0.2


def find_correlation(
    windows: Windows, classes: list[NDArray[np.intp]], pooled: Numbers
) -> tuple[float, ...]:
    """Return the noise power of each wavelet level over that of a pixel, or () if it is white.

    Structure and correlated noise both have more power in the coarser levels. But structure keeps
    rising and varies from place to place, where noise levels off and is the same everywhere.
    `pooled` is the mean spectrum, whose peaks give a repeating texture away.
    """
    peaked = np.median(pooled[LEVELS[1]]) < 0.7 * pooled[LEVELS[1]].mean()
    if peaked or np.median(windows.valid) < 0.6:
        return ()
    rows = []
    for members in classes:
        ordered = np.maximum(np.sort(windows.levels[members], axis=0), 1e-30, dtype=float)
        lower, median, upper = ordered[len(members) * np.arange(1, 4) // 4]
        rows.append([*(median[1:] / median[:-1]), upper[1] / lower[1]])
    by_window = np.repeat(rows, list(map(len, classes)), axis=0)
    plainest = np.argsort(by_window[:, 1], kind="stable")[: int(_PLAINEST * len(by_window)) + 1]
    rise, next_rise, unevenness = np.median(by_window[plainest], axis=0)
    even = unevenness < _EVEN and next_rise < min(rise**0.5, _STEEPEST)
    nearly_even = unevenness < _NEARLY_EVEN and next_rise < min(rise**0.35, _STEEPEST)
    if rise < _LEAST_RISE or not (even or nearly_even):
        return ()
    factors = np.array([1, rise, rise * np.clip(next_rise, 1, rise**_LEVELLING)])
    shares = [LEVELS[0].mean(), LEVELS[1].mean(), 1 - LEVELS[0].mean() - LEVELS[1].mean()]
    return tuple(map(float, factors / np.dot(shares, factors)))

"""Telling whether the pixels at the dark end saw no photon, or were clipped."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...kernels.blurs import local_mean
from ...kernels.functions import Floats
from ..impulses.salt_and_pepper import Mask

# Sparse photon counts take few values, and with a mean beyond this they hardly ever are zero.
_MOST_COUNTS = 64
_SPARSE_MEAN = 5
# Clipping matters from this share of zeros on; this many pulses show a tail; and it is long if it
# lies nearer to the exponential's than to the half-normal's.
_MANY_ZEROS = 0.1
_FEWEST_PULSES = 50
_LONG_TAIL = 2.9


def are_counts(sample: NDArray[Any], some: NDArray[np.float64], low: float) -> bool:
    """Tell whether the values are a few equal steps above `low`, spread as photon counts are.

    `some` is a small part of `sample`, which settles most cases.
    """
    if len(np.unique(some)) > _MOST_COUNTS or np.mean(some == low) < 1e-3:
        return False
    levels, numbers = np.unique(sample, return_counts=True)
    step = float(levels[1]) - low
    if (len(levels) == 2 and step != 1) or float(levels[-1]) - low > 2 * _MOST_COUNTS * step:
        return False
    steps = (levels.astype(float) - low) / step
    regular = (
        steps[-1] <= min(_MOST_COUNTS, 3 * len(levels)) and abs(steps - steps.round()).max() < 0.01
    )
    # Salt would pile up at the top, and Poisson counts vary at least as much as their mean.
    piled = numbers[-1] > 2 * numbers[-2] + 2
    mean = np.average(steps, weights=numbers)
    variance = np.average((steps - mean) ** 2, weights=numbers)
    return bool(regular and not piled and mean < _SPARSE_MEAN and variance > 0.8 * mean)


def are_pulses(values: Floats, finite: Mask, at_low: Mask) -> bool:
    """Tell whether the many pixels at the low end saw no photon, rather than being clipped.

    Where half are clipped, the rest of Gaussian noise thins out as a half-normal does, whose 90th
    centile is 2.4 times its median. Photon pulses thin out exponentially, for a ratio of 3.3.
    """
    if np.count_nonzero(at_low) < _MANY_ZEROS * np.count_nonzero(finite):
        return False
    # The darker half, by wide surroundings: structure has a long tail too.
    around = local_mean(values, finite.astype(np.float32), 3.0, leave_out=True)
    lit = finite & ~at_low
    heights = values[lit & (around <= np.median(around[lit]))] if lit.any() else values[lit]
    if heights.size < _FEWEST_PULSES:
        return False
    median, high = np.quantile(heights - values.flat[at_low.argmax()], (0.5, 0.9))
    return bool(high > _LONG_TAIL * median)

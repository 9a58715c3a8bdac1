"""Measuring the noise among hot pixels, which single photons resemble."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ...kernels.blurs import halve
from ...kernels.functions import Floats
from ..model import NoiseModel
from .salt_and_pepper import Mask
from .spikes import find_spikes, significant

# Suspects stand out by this many median differences between neighbours: about five deviations.
_SUSPECT = 5.0
# Where most neighbours are equal, it takes this many steps of the values' rounding.
_STEPS = 2.5
# The fit is repeated, this often at most, while the suspects taken back would add this share to it.
_REFITS = 3
_NOTICEABLE = 0.03
# Hot pixels fall at random, so their number in blocks of 16×16 has a variance equal to its mean.
# Photons gather, and their number explains at least half of the variance of the blocks' brightness.
_GATHERED = 1.3
_FOLLOWING = 0.7
_FEWEST_PHOTONS = 20
# Spikes in this share of the pixels are too many for cosmic rays. Hot pixels would come again in
# the next plane more often than this, and random values would have heights with less skewness.
_COMMON = 0.003
_RECURRING = 0.3
_SKEWED = 0.7
_IN_PLANE = np.pad(np.ones((1, 3, 3)), ((1, 1), (0, 0), (0, 0)))


def measure_among_spikes(
    values: Floats, valid: Mask, step: float, measure: Callable[[Mask], NoiseModel], paired: bool
) -> NoiseModel:
    """Fit the noise with every suspect left out, then take back those that it explains.

    Where an image is bright, photons merge into a noise that shows their size, and under that gain
    the lone ones are no longer surprising. `measure` fits a model to the pixels that it is given.
    The values were rounded to multiples of `step`. If they are `paired`, the second half of the
    pieces shows the first in a neighbouring plane.
    """
    least = max(_SUSPECT * _median_step(values, valid), _STEPS * step) + 1e-6
    heights, levels = find_spikes(values, valid, np.full(values.shape, least, np.float32))
    if _make_the_picture(heights, values * valid) or (paired and _are_pulses(heights)):
        return _with_photons(measure(valid), heights, levels, least)
    suspects = np.flatnonzero(heights != 0)
    for _ in range(_REFITS):
        kept = valid.copy()
        kept.put(suspects, False)
        model = measure(kept)
        height, level = heights.take(suspects), levels.take(suspects)
        hot = significant(height, level, model.variance)
        suspects = suspects[hot]
        added = np.sum(height[~hot] ** 2 / (model.variance(level[~hot].astype(float)) + 1e-12))
        if added < _NOTICEABLE * values.size:
            break
    return replace(model, hot=min(len(suspects) / values.size, 1 - model.impulse_density))


def _with_photons(model: NoiseModel, heights: Floats, levels: Floats, least: float) -> NoiseModel:
    """Take the gain from the lone photons themselves, if they were too rare to show in the fit."""
    pulses = heights[heights > 0].astype(float)
    gain = float(pulses @ pulses / pulses.sum())
    if model.gain > gain / 4:
        return model
    # Only pulses above `least` are found. If their heights are exponential, that added this much.
    gain = max(gain - least**2 / float(pulses.mean()), gain / 2)
    dark = float(np.median(levels[heights > 0]))
    return replace(model, read_noise=model.deviation(dark), gain=gain, black_level=dark)


def _median_step(values: Floats, valid: Mask) -> float:
    every = 1 + values.size // 20_000
    flat, usable = values.ravel(), valid.ravel()
    steps = abs(flat[1::every] - flat[:-1:every])[usable[1::every] & usable[:-1:every]]
    return float(np.median(steps)) if steps.size else 0.0


def _are_pulses(heights: Floats) -> bool:
    """Tell whether the spikes come and go, and are as many and as unlike as a detector's pulses."""
    first, second = np.split(heights > 0, 2)
    pulses = heights[heights > 0].astype(float)
    if len(pulses) < max(_COMMON * heights.size, _FEWEST_PHOTONS, 3 * int(np.sum(heights < 0))):
        return False
    stay_put = np.sum(first & second) > _RECURRING * first.sum()
    return not stay_put and np.mean((pulses - pulses.mean()) ** 3) > _SKEWED * pulses.std() ** 3


def _make_the_picture(heights: Floats, values: Floats) -> bool:
    """Tell whether the spikes gather where the image is bright, as lone photons do."""
    bright = np.flatnonzero(heights > 0)
    if len(bright) < _FEWEST_PHOTONS:
        return False
    # A cluster is one event, so only its first pixel counts.
    labels, events = ndimage.label(heights > 0, _IN_PLANE)
    if events < _FEWEST_PHOTONS:
        return False
    lit = np.zeros(heights.shape, np.float32)
    lit.put(bright[np.unique(labels.take(bright), return_index=True)[1]], 1)
    for _ in range(4):
        lit, values = halve(lit), halve(values)
    counts = 4**4 * lit.ravel()
    if counts.var() < _GATHERED * counts.mean():
        return False
    return bool(np.corrcoef(counts, values.ravel())[0, 1] > _FOLLOWING)

"""Measuring the noise among hot pixels, which single photons and fine beads resemble.

In doubt the light is kept: spikes are hot only if something shows that they are the detector's.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...kernels.functions import Floats
from ..model import NoiseModel
from ..sample import Sample
from .optics import are_isolated, peaks_of, steepness
from .origin import Evidence, weigh_spikes
from .salt_and_pepper import Mask
from .spikes import PLAUSIBLE, find_spikes, significant

# Suspects stand out by this many median differences between neighbours: about five deviations.
_SUSPECT = 5.0
# Where most neighbours are equal, it takes this many steps of the values' rounding.
_STEPS = 2.5
# The fit is repeated, this often at most, while the suspects taken back would add this share to it.
_REFITS = 3
_NOTICEABLE = 0.03
# Evidence of this many standard errors settles that spikes are the specimen's, if they hold this
# share of the light. A skirt, or other light beside them, needs no such share.
_SURE = 4.5
_REAL_SHARE = 0.02
# Spikes in this share of the pixels are too many for cosmic rays.
_COMMON = 0.003
# Spikes with this share of the light are the picture.
_MOST_LIGHT = 0.7
# A camera's dark frame lies above the end of its range. A photomultiplier's may have this share of
# its pixels there.
_PILED = 0.1
# Fewer spikes than this must each be proven hot. Among beads, they are likelier to be the sharpest
# beads, unless they are this many times as high as all others.
_FEWEST_HOT, _TOWERING = 5, 3.0


def measure_among_spikes(
    sample: Sample,
    values: Floats,
    valid: Mask,
    step: float,
    measure: Callable[[Mask], NoiseModel],
    is_sparse: bool,
) -> tuple[NoiseModel, float]:
    """Fit the noise with every suspect left out, and take back those that are no hot pixels.

    Where an image is bright, photons merge into a noise that shows their size, and under that gain
    the lone ones are no longer surprising. The others are judged together; see `origin`.

    `values` are those of `sample`, scaled, and were rounded to multiples of `step`. `measure` fits
    a model to the pixels that it is given. If the image `is_sparse`, its suspects are its picture.
    The share of the light that lies in fine beads is returned too.
    """
    least = max(_SUSPECT * _median_step(values, valid), _STEPS * step) + 1e-6
    limits = np.full(values.shape, least, np.float32)
    heights, levels = find_spikes(values, valid, limits, steep=-np.inf)
    suspects = np.flatnonzero(heights != 0)
    for _ in range(_REFITS):
        kept = valid.copy()
        kept.put(suspects, is_sparse)
        model = measure(kept)
        height, level = heights.take(suspects), levels.take(suspects)
        hot = significant(height, level, model.variance)
        suspects = suspects[hot]
        added = np.sum(height[~hot] ** 2 / (model.variance(level[~hot].astype(float)) + 1e-12))
        if is_sparse or added < _NOTICEABLE * values.size:
            break

    def weigh(at: NDArray[np.intp]) -> Evidence:
        chosen = np.zeros_like(heights)
        chosen.put(at, heights.take(at))
        return weigh_spikes(values, valid, chosen, sample.places[:, 1:])

    found = weigh(suspects)
    assert model.value_range is not None
    low = model.value_range[0]
    is_piled = is_sparse or bool(np.sum(valid & (values == np.float32(low))) > _PILED * valid.sum())
    height = heights.take(suspects)
    are_common = int(np.sum(height > 0)) > _COMMON * values.size
    if _are_photons(found, is_piled, are_common and sample.runs is not None):
        model = _with_photons(model if is_sparse else measure(valid), heights, levels, least)
        if is_piled:
            # The dark end saw no photon, and the noise that was clipped there is no light.
            model = replace(model, read_noise=0.0, black_level=low, undersampled=True)
        return model, 0.0
    if is_piled and found.share and not _are_the_detectors(found):
        # A detector that reads one point at a time has no pixels that could be hot.
        model, count = replace(model, undersampled=True), 0
    elif _are_specimen(found):
        isolated = are_isolated(values, suspects, height, levels.take(suspects))
        if isolated.sum() < _FEWEST_HOT or _are_specimen(weigh(suspects[isolated]), _SURE / 2):
            isolated &= height > _TOWERING * (height[~isolated].max(initial=0) or np.inf)
        model, count = replace(model, undersampled=True), int(isolated.sum())
    else:
        signs = np.sign(height)
        steep = steepness(values, valid, suspects, signs, least / _SUSPECT) > PLAUSIBLE
        events = len(np.unique(peaks_of(values, valid, suspects, signs)[steep]))
        count = int(steep.sum()) if events >= _FEWEST_HOT else 0
    rate = min(count / values.size, 1 - model.impulse_density)
    return replace(model, hot=rate), found.share * model.undersampled


def _are_photons(found: Evidence, is_piled: bool, keep_coming: bool) -> bool:
    if found.share < _REAL_SHARE or found.skirt > _SURE or found.stay_put:
        return False
    are_all = found.are_alone or (found.share > _MOST_LIGHT and found.ignoring < _SURE)
    if max(found.following, found.gathering) > _SURE:
        return found.are_pulses or (is_piled and (found.are_alike or are_all))
    if are_all:
        return is_piled or found.are_pulses
    return found.are_pulses and keep_coming


def _are_the_detectors(found: Evidence) -> bool:
    if found.are_pulses:
        # Photons stay put too if the planes were interpolated, but then few of them stand out.
        return found.stay_put and found.share > _REAL_SHARE
    return found.stay_put or found.ignoring > _SURE


def _are_specimen(found: Evidence, limit: float = _SURE) -> bool:
    return max(found.skirt, found.touching) > _SURE or (
        found.share > _REAL_SHARE and max(found.following, found.gathering) > limit
    )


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

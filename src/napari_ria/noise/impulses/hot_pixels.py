"""Measuring the noise among hot pixels, which single photons and fine beads resemble."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...kernels.functions import Floats
from ..model import NoiseModel
from ..sample import Sample
from .origin import Evidence, weigh_spikes
from .salt_and_pepper import Mask
from .spikes import are_isolated, find_spikes, significant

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
# Spikes in this share of the pixels are too many for cosmic rays, and in the second for hot pixels.
_COMMON, _CROWDED = 0.003, 0.05
# A camera's dark frame lies above the end of its range. A photomultiplier's may have this share of
# its pixels there.
_PILED = 0.3
# Among beads, fewer isolated spikes than this are likelier to be the sharpest beads, unless they
# are this many times as high as all others.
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
    heights, levels = find_spikes(values, valid, np.full(values.shape, least, np.float32))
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
    is_piled = bool(np.mean(values[valid] == np.float32(low)) > _PILED)
    rate = int(np.count_nonzero(heights.take(suspects) > 0)) / values.size
    are_many = (found.are_peaked and rate > _CROWDED) if sample.runs is None else rate > _COMMON
    if _are_photons(found, is_piled, are_many):
        model = _with_photons(model if is_sparse else measure(valid), heights, levels, least)
        # What lies at the dark end saw no photon, and the noise that was clipped there is no light.
        return replace(model, read_noise=0.0, black_level=low) if is_piled else model, 0.0
    if _are_specimen(found):
        height = heights.take(suspects)
        isolated = are_isolated(values, suspects, height, levels.take(suspects))
        if isolated.sum() < _FEWEST_HOT or _are_specimen(weigh(suspects[isolated]), _SURE / 2):
            isolated &= height > _TOWERING * (height[~isolated].max(initial=0) or np.inf)
        suspects = suspects[isolated]
        model = replace(model, undersampled=True)
    elif is_sparse:
        return model, 0.0
    rate = min(len(suspects) / values.size, 1 - model.impulse_density)
    return replace(model, hot=rate), found.share * model.undersampled


def _are_photons(found: Evidence, is_piled: bool, are_many: bool) -> bool:
    if found.share < _REAL_SHARE or found.skirt > _SURE:
        return False
    # With nothing else in the image and the heights of pulses, half of the evidence will do.
    if max(found.following, found.gathering) > _SURE / (1 + (found.are_alone and found.are_skewed)):
        return found.are_skewed or (is_piled and found.are_alike)
    if is_piled:
        return found.are_alone and (found.are_skewed or found.are_alike)
    return found.are_skewed and are_many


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

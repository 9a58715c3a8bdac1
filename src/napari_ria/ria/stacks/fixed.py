"""What the detector adds to every plane: hot and dead pixels, and a fixed pattern.

Both are read in the mean of the planes, which shows what is too weak for one plane, and shows the
shape of a bead clearly.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ...kernels.blurs import blur
from ...kernels.functions import Floats
from ...noise.impulses.spikes import RARE, find_spikes
from ...noise.observation import Observation
from ...settings import Settings
from ..patches.method import denoise_patches
from .components import WHITE

_FEWEST_PLANES = 4
# The mean shows a specimen's finest grain too, so a spike must exceed that this many times. The
# grain is skewed, and is read from a few dozen pixels.
_CLEAR = 6.0
# Whatever the pattern is said to be, this share of the read noise's variance is taken to change.
_LEAST_CHANGING = 0.1


def remove_fixed_noise(
    observed: Observation, masks: NDArray[np.bool_], settings: Settings, stages: bool
) -> Floats | float:
    """Take both out of `observed`, and return the deviation of the error that this leaves."""
    values, model = observed.values, observed.model
    if len(values) < _FEWEST_PLANES:
        return 0.0
    usable = observed.usable.copy()
    for end in observed.ends:
        usable &= ~end.pixels if end.impulse_rate else True
    counts = usable.sum(axis=0, keepdims=True, dtype=np.float32)
    mean = np.sum(values, axis=0, keepdims=True, where=usable) / np.maximum(counts, 1)
    changing = max(
        model.read_noise**2 - model.fixed_pattern**2, _LEAST_CHANGING * model.read_noise**2
    )
    observed.model = replace(model, read_noise=changing**0.5, fixed_pattern=0.0)
    pattern = np.float32(model.fixed_pattern / observed.unit) ** 2
    scale = 1 if observed.scale is None else observed.scale.mean(axis=0, keepdims=True)
    independent = np.maximum(counts / (1 + 2 * sum(model.lag_correlation)), 1)
    in_plane = observed.curve(mean) * scale
    variance = pattern + in_plane / independent
    known = counts > 1
    if observed.exclude and observed.seeks_spikes:
        spikes = _spikes(values, mean, known, variance, in_plane, model.undersampled)
        observed.usable &= ~spikes
        observed.still = mean
        known &= ~spikes
    if not pattern or not known.any():
        return 0.0
    as_frame = Observation(mean, WHITE, False, known, variance)
    settings = replace(settings, rank=None, tau=None)
    fit = denoise_patches(as_frame, masks, (0, 0), settings, lambda done: None, stages)
    # The rest of what the fit removed is the changing noise, which the stack's own fit expects.
    share = known * pattern / variance
    observed.values -= share * (mean - fit.image)
    return 0.0 if fit.error is None else np.asarray(share * fit.error, np.float32)


def _spikes(
    values: Floats,
    mean: Floats,
    known: NDArray[np.bool_],
    variance: Floats,
    in_plane: Floats,
    isolated: bool,
) -> NDArray[np.bool_]:
    """Mark the spikes of `mean`, which has this `variance`; one plane has that `in_plane`."""
    heights = find_spikes(mean, known, np.sqrt(variance) * np.float32(RARE), isolated)[0]
    # A run of pixels that one plane would not show is likelier to be a shifted scan line.
    is_lone = blur((heights != 0).astype(np.float32), np.ones(3, np.float32)) < 1.5
    heights *= is_lone | (np.square(heights) > RARE**2 * in_plane)
    # One plane's photon or spark also lifts the mean, but not the median.
    at = np.nonzero(heights[0])
    middle = np.median(values[:, at[0], at[1]], axis=0) - (mean - heights)[0][at]
    found = np.zeros(values.shape[1:], bool)
    around = sliding_window_view(np.pad(mean[0], 3, "reflect"), (7, 7))[at].reshape(-1, 49)
    texture = 1.48 * np.median(abs(around - np.median(around, axis=1, keepdims=True)), axis=1)
    found[at] = (middle / heights[0][at] > 0.5) & (abs(heights[0][at]) > _CLEAR * texture)
    return found

"""Fitting two halves of the pixels apart, so that each pixel has a fit that never saw it."""

import numpy as np
from numpy.typing import NDArray

from ...kernels.blurs import local_mean, smooth
from ...kernels.functions import Floats
from ...kernels.threads import in_parallel
from ...noise.diagnostics.bounds import Errors
from ...noise.observation import Data, Observation
from ..sampling import sample_masks
from .channel import ChannelState
from .groups import Images
from .passes import Pass, run_pass

# A sparse grid and one block of components: the fits only have to take the structure off the noise.
_QUICK = Pass(stride=14, size=32, sweeps=2, steps=0)
_RANK = 16
# The narrowest mean that bridges the gaps of a half.
_GUIDE_BLUR = 0.9
_WIDE_BLUR = 2.0
# Pixels are judged where clipping leaves this share of the variance.
_UNCLIPPED = 0.9


def fit_halves(observed: Observation) -> Errors:
    """Return the errors of both fits. The planes of `observed` are pieces, fitted side by side."""
    channel = ChannelState(observed, strength=1.0)
    values, weight = channel.data.values, channel.data.weight
    count, height, width = values.shape
    masks = sample_masks((height, width))[:2]

    def joined(pieces: Floats) -> Floats:
        return np.concatenate(list(pieces), axis=1)[None]

    def fit_half(mask: NDArray[np.bool_]) -> Floats:
        sampled = Data(values, weight * mask)
        guide = local_mean(values, sampled.weight, _GUIDE_BLUR * observed.reach)
        noise = joined(channel.variance * np.maximum(smooth(sampled.weight, _WIDE_BLUR), 0.02))
        source = joined(sampled.filled(guide))
        images = Images(source, noise, source, joined(sampled.weight))
        fit = run_pass(_QUICK, joined(guide)[None], images, (0, 0), _RANK)
        return fit.reshape(height, count, width).swapaxes(0, 1)

    fits = in_parallel(fit_half, masks)
    level = smooth((fits[0] + fits[1]) / 2, _WIDE_BLUR)
    variance, kept = observed.variance(level), observed.kept_variance(level)
    return Errors(
        values=values,
        removed=values - np.where(masks[0], fits[0], fits[1]),
        unsampled=values - np.where(masks[0], fits[1], fits[0]),
        variance=kept * channel.factor,
        good=(weight > 0.5) & (kept > _UNCLIPPED * variance),
        level=observed.to_image_unit(level),
    )

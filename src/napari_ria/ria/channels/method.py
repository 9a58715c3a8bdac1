"""Mixing the colours of a photograph or the bands of a spectrum; stains are never mixed."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from ...kernels.functions import Floats
from ...noise.model import NoiseModel
from ...noise.observation import Observation
from ...progress import Progress, part_of
from ...settings import Settings
from ..fit import Fit
from ..patches.channel import ChannelState
from ..stacks.anscombe import Anscombe, Stabilised
from ..stacks.blocks import Block
from ..stacks.events import missed_events
from ..stacks.low_rank import MANY_PLANES, factorise, has_hard_gaps, reconstruct
from .agreement import has_own_detail, own_light, with_shared_detail

# A block is mixed if that is expected to divide its error by this much.
_LEAST_GAIN = 1.15
# Mixing many channels also costs the network its knowledge of what a specimen looks like. Under
# this gain both results are about as good, and a blend with this share of the model beats either.
_CLEAR_GAIN = 2.4
_UNCLEAR_SHARE = 0.42
# Mixing copies a part of one channel's faint spots into the others. Between these standard errors
# of either sign of such spots, the share falls to nothing.
_OWN_LIGHT = ((4.0, 6.0), (6.0, 8.0))
# If the model's share is at least the first everywhere and the second on average, denoising the
# channels apart would change too little to be worth its time.
_NEARLY_ALL = (0.7, 0.95)


def may_mix(models: Sequence[NoiseModel], are_colours: bool) -> bool:
    """Tell whether channels with this noise could be a photograph's colours or a spectrum.

    Stains that were saved as red, green and blue are told from a photograph by their photon noise.
    """
    return len(models) >= MANY_PLANES or (are_colours and not any(one.gain for one in models))


def denoise_channels(
    observed: Sequence[Observation],
    masks: NDArray[np.bool_],
    settings: Settings,
    progress: Progress,
    stages: bool,
    apart: Callable[[Progress], list[Fit]],
) -> list[Fit]:
    """Denoise the channels of one plane by their common low-rank model.

    `apart` returns the fits without it, which are used in the blocks where it gains nothing, and
    to fill the gaps in fine detail.
    """
    channels = [ChannelState(observation, settings.strength) for observation in observed]
    separate = apart(part_of(progress, 0.1, 0.5)) if has_hard_gaps(channels) else []
    for channel, fit in zip(channels, separate, strict=False):
        channel.update(channel.whitened(fit.image))
    scales = [Anscombe(channel) for channel in channels]
    data = Stabilised(*map(np.concatenate, zip(*(scale.data() for scale in scales), strict=True)))
    if len(channels) >= MANY_PLANES and has_own_detail(data):
        return separate or apart(part_of(progress, 0.1, 0.9))
    boxes, blocks = factorise(data, settings)
    shares = [_blend_weight(block) for block in blocks]
    if not any(shares):
        return separate or apart(part_of(progress, 0.1, 0.9))
    report = part_of(progress, 0.6, 0.4) if separate else part_of(progress, 0.1, 0.5)
    model = reconstruct(boxes, blocks, shares, masks, settings, report, stages, with_shared_detail)
    share = model.share
    is_enough = share.min() > _NEARLY_ALL[0] and share.mean() > _NEARLY_ALL[1]
    separate = [] if is_enough else separate or apart(part_of(progress, 0.6, 0.4))
    fits = []
    for index, (channel, scale) in enumerate(zip(channels, scales, strict=True)):
        own = slice(index, index + 1)
        estimate = scale.back(model.image[own])
        channel.update(np.where(share > 0, estimate, channel.estimate))
        events, variance = missed_events(channel)
        image = channel.with_flux(channel.coloured(channel.estimate + events))
        shown, error = image[None], None
        if stages:
            shown = channel.coloured(scale.back(model.fits[:, own]))
            error = np.sqrt(model.variance[own] / scale.slope(estimate) ** 2 + variance)
        if separate:
            other = separate[index]
            image = _blend(image, other.image, share)
            if error is not None and other.error is not None:
                shown, error = _blend(shown, other.fits, share), _blend(error, other.error, share)
        fits.append(channel.finished(image, shown, error))
    return fits


def _blend_weight(block: Block) -> float:
    """Return the share of a block's model in the result; the rest is denoised apart."""
    if block.estimated_gain <= _LEAST_GAIN:
        return 0.0
    count, rank = block.loadings.shape
    is_unclear = count >= MANY_PLANES and rank > 1 and block.estimated_gain < _CLEAR_GAIN
    share = _UNCLEAR_SHARE if is_unclear else 1.0
    # At a lower rank, a channel with detail of its own has been given a component of its own.
    if 2 * rank > count:
        signs = zip(own_light(block), _OWN_LIGHT, strict=True)
        share *= min(float(np.interp(score, limits, (1, 0))) for score, limits in signs)
    return share


def _blend(first: Floats, second: Floats, share: Floats) -> Floats:
    return second + share * (first - second)

"""From the planes of a stack or the channels of an image to their joint model, and back."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from ...kernels.blurs import smooth
from ...kernels.functions import Floats
from ...noise.observation import Observation
from ...progress import Progress, part_of
from ...settings import Settings
from ..fit import Fit
from ..patches.channel import ChannelState
from .anscombe import Anscombe
from .events import events
from .method import denoise_together

# The width of the areas whose light is kept, in pixels.
_FLUX_BLUR = 8.0
# A local mean fills gaps well enough while its squared error, as a mean over all pixels, stays
# under this share of the noise's variance for each plane, and under the second share in all.
_ROUGH_FILLING = (0.0125, 0.2)


def denoise_jointly(
    observed: Sequence[Observation],
    masks: NDArray[np.bool_],
    settings: Settings,
    progress: Progress,
    stages: bool,
    alone: Callable[[Progress], list[Fit]],
) -> list[Fit]:
    """Denoise one observation of many planes, or many of one plane each, by their common model.

    `alone` returns the fits without it, which are used in the blocks where it gains nothing, and
    to fill the gaps in fine detail.
    """
    is_stack = len(observed) == 1
    channels = [ChannelState(observation, settings.strength) for observation in observed]
    separate = alone(part_of(progress, 0.1, 0.5)) if _has_hard_gaps(channels) else []
    for channel, fit in zip(channels, separate, strict=False):
        channel.update(channel.whitened(fit.image))
    scales = [Anscombe(observation) for observation in observed]
    parts = [
        (
            scale.forward(c.data.filled(c.estimate)),
            c.data.weight,
            c.variance * scale.slope(smooth(c.estimate, 1.5)) ** 2,
        )
        for c, scale in zip(channels, scales, strict=True)
    ]
    filled, weight, variance = map(np.concatenate, zip(*parts, strict=True))
    report = part_of(progress, 0.6, 0.4) if separate else part_of(progress, 0.1, 0.5)
    photons = 2 * sum(bool(observation.model.gain) for observation in observed) >= len(observed)
    found = denoise_together(
        filled,
        weight,
        variance,
        masks,
        settings,
        report,
        moving=is_stack,
        photons=photons,
        stages=stages,
    )
    if found is None or found.share.min() < 1 - 1e-4:
        separate = separate or alone(part_of(progress, 0.6, 0.4))
    if found is None:
        return separate
    fits = []
    for index, channel in enumerate(channels):
        own = slice(None) if is_stack else slice(index, index + 1)
        share = found.share[own]
        scale = scales[index]
        rough = scale.back(found.image[own], 0.0)
        spread = (
            channel.observed.variance(rough)
            * (channel.factor / settings.strength**2)
            * channel.data.weight.mean()
        )
        channel.update(np.where(share > 0, scale.back(found.image[own], spread), channel.estimate))
        residual = channel.data.weight * (channel.data.values - channel.estimate)
        photon = channel.observed.model.gain / channel.observed.unit * float(channel.factor)
        kept, added_variance = events(residual, channel.variance, photon)
        if is_stack:
            # The light of each area is restored over all planes at once, which adds little noise.
            lost = (residual - kept * channel.data.weight) * (share > 0)
            kept += smooth(lost.mean(axis=0, keepdims=True), _FLUX_BLUR)
        image = channel.coloured(channel.estimate + kept)
        image = image if is_stack else channel.with_flux(image)
        shown = channel.coloured(scale.back(found.fits[:, own], spread)) if stages else image[None]
        error = (
            np.sqrt((found.error[own] / scale.slope(rough)) ** 2 + added_variance)
            if stages
            else None
        )
        if separate:
            other = separate[index]
            image = _blend(image, other.image, share)
            if error is not None and other.error is not None:
                shown, error = _blend(shown, other.fits, share), _blend(error, other.error, share)
        fits.append(Fit(image, shown, channel.data.impulses, error=error))
    return fits


def _has_hard_gaps(channels: list[ChannelState]) -> bool:
    """Tell whether the rough filling of the gaps would cost more than the other planes give."""
    count = sum(len(channel.estimate) for channel in channels)
    error = np.mean([channel.filling_error() for channel in channels])
    return bool(error > min(_ROUGH_FILLING[0] * count, _ROUGH_FILLING[1]))


def _blend(first: Floats, second: Floats, share: Floats) -> Floats:
    return second + share * (first - second)

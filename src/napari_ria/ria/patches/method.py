"""The default method: RIA, LRMF-AM and wavelet fusion on groups of similar patches."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...kernels.blurs import smooth
from ...kernels.functions import Floats
from ...noise.observation import Observation
from ...progress import Progress, part_of
from ...settings import Settings
from ..fit import Fit
from ..learned.network import correct
from .channel import Channel
from .groups import LARGEST_RANK, Images
from .levels import LEVELS, Level, clean_coarse_levels
from .passes import Pass, run_pass


@dataclass(frozen=True)
class _Plan:
    """The passes over the sub-images, the early refits and the last.

    Gaps fill in slowly: there is an early refit for each share of lost pixels in `early_from` that
    is reached, and one for each limit in `more_from` that the squared error of the filled gaps
    passes, as a mean over all pixels in variances of the noise. Fine patterns do.
    """

    sampled: Pass
    early: Pass
    last: Pass
    early_from: tuple[float, ...]
    more_from: tuple[float, ...] = ()


# These strides put a pixel into 20 to 64 patches of a pass; more adds time and no quality. A group
# about as large as a patch has pixels gains most from its low rank. Components found in a pilot
# stand clear of each other, and need a sweep less.
_THOROUGH = _Plan(
    sampled=Pass(stride=12, size=48, sweeps=3, steps=0),
    early=Pass(stride=11, size=64, sweeps=2, steps=2),
    last=Pass(stride=8, size=64, sweeps=2, steps=2),
    early_from=(0, 0.02, 0.6, 0.8),
)
# The network makes up for sparser grids and for the coarse levels. It is trained on this plan.
_BEFORE_NETWORK = _Plan(
    sampled=Pass(stride=14, size=32, sweeps=2, steps=0),
    early=Pass(stride=12, size=48, sweeps=2, steps=2),
    last=Pass(stride=10, size=64, sweeps=2, steps=2),
    early_from=(0.02, 0.6, 0.8),
    more_from=(0.1, 0.25),
)
# In a thinner plane, a group holds a few patches many times over, and a refit follows their noise.
_THINNEST = 3
# A refit about halves the error of the filled gaps, and so leaves this share of its square.
_MISFIT_LEFT = 0.25
# A companion is smoothed as the first guide is.
_COMPANION_BLUR = 0.7


def denoise_patches(
    seen: Sequence[Observation],
    masks: NDArray[np.bool_],
    origin: tuple[int, int],
    settings: Settings,
    progress: Progress,
    stages: bool = False,
    companion: Floats | None = None,
) -> list[Fit]:
    """Denoise the channels of one tile, whose top left pixel lies at `origin` in its plane.

    `stages` asks for the sub-images' fits and the expected error too. Patches also match by
    `companion`, another image of the same scene with noise of variance 1.
    """
    # With impulses alone there is no noise for the network to measure by.
    learned = settings.is_learned and not any(one.impulses_only for one in seen)
    channels = fit_patches(
        seen, masks, origin, settings, learned, part_of(progress, 0, 0.8), companion
    )
    progress(0.8)
    if not learned:
        levels = [Level(c.estimate, c.data, c.variance) for c in channels]
        estimates = clean_coarse_levels(levels, origin, _rank(settings), LEVELS)
        for channel, estimate in zip(channels, estimates, strict=True):
            channel.estimate = estimate
    fits = []
    for index, channel in enumerate(channels):
        report = part_of(progress, 0.8 + 0.2 * index / len(channels), 0.2 / len(channels))
        estimate, error = channel.estimate, None
        if learned:
            better, error = correct(channel.evidence(), report)
            # The network would know the grain that a low strength keeps for noise, and remove it.
            share = np.float32(min(settings.strength, 1))
            estimate = estimate + share * (better - estimate)
            error = np.hypot(error, better - estimate) if stages else error
        elif stages and not channel.seen.impulses_only:
            # The network's correction is then a part of the error that it can see.
            better, error = correct(channel.evidence(), report)
            error = np.hypot(error, better - estimate)
        if error is not None and stages:
            error = np.hypot(error, channel.flux_error())
        image = channel.with_flux(channel.coloured(estimate))
        shown = channel.coloured(channel.fits) if stages else channel.fits
        fits.append(Fit(image, shown, channel.data.impulses, error=error))
    return fits


def fit_patches(
    seen: Sequence[Observation],
    masks: NDArray[np.bool_],
    origin: tuple[int, int],
    settings: Settings,
    for_network: bool,
    progress: Progress,
    companion: Floats | None = None,
) -> list[Channel]:
    """Fit the sub-images, fuse their fits, and refit on all trusted pixels."""
    plan, rank = _BEFORE_NETWORK if for_network else _THOROUGH, _rank(settings)
    channels = [Channel(observation, settings.strength) for observation in seen]
    extra = [] if companion is None else [smooth(companion, _COMPANION_BLUR)]
    stages = len(masks) + 4

    def run(stage: int, how: Pass, guide: Floats, images: list[Images]) -> list[Floats]:
        progress(min(stage / stages, 1))
        # Each pass takes another grid, so that together they cover the plane evenly.
        phase = 3 * stage - origin[0], 5 * stage + stage // 2 - origin[1]
        return run_pass(how, guide, images, phase, rank)

    guide = np.stack([channel.guide() for channel in channels] + extra)
    by_mask = [
        run(stage, plan.sampled, guide, [channel.subimage(mask) for channel in channels])
        for stage, mask in enumerate(masks)
    ]
    fits = [np.stack(channel_fits) for channel_fits in zip(*by_mask, strict=True)]
    for channel, channel_fits in zip(channels, fits, strict=True):
        channel.fuse(channel_fits, masks, settings)
    for stage, refit in enumerate(_refits(plan, channels), len(masks)):
        guide = np.stack([channel.guide() for channel in channels] + extra)
        estimates = run(stage, refit, guide, [channel.piloted() for channel in channels])
        for channel, estimate in zip(channels, estimates, strict=True):
            channel.update(estimate)
            channel.misfit *= _MISFIT_LEFT
    return channels


def _refits(plan: _Plan, channels: list[Channel]) -> list[Pass]:
    if min(channels[0].estimate.shape[1:]) < _THINNEST:
        return []
    lost = max(channel.seen.model.impulse_density for channel in channels)
    early = sum(lost >= share for share in plan.early_from)
    misfit = lost * max(float(np.mean(c.misfit / c.variance)) for c in channels)
    early += sum(misfit > limit for limit in plan.more_from)
    return [plan.early] * early + [plan.last]


def _rank(settings: Settings) -> int:
    return min(settings.rank or LARGEST_RANK, LARGEST_RANK)

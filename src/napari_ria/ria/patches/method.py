"""The default method: RIA, LRMF-AM and wavelet fusion on groups of similar patches."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...kernels.vectors import Floats
from ...noise.observation import Observation
from ...progress import Progress
from ...settings import Settings
from ..fit import Fit
from .channel import Channel
from .groups import LARGEST_RANK, Images
from .levels import LEVELS, Level, clean_coarse_levels
from .passes import Pass, run_pass

# These strides put a pixel into 20 to 64 patches of a pass; more adds time and no quality. A group
# about as large as a patch has pixels gains most from its low rank. Components found in a pilot
# stand clear of each other, and need a sweep less.
_SAMPLED = Pass(stride=12, size=48, sweeps=3, steps=0)
_REFIT = Pass(stride=11, size=64, sweeps=2, steps=2)
_LAST_REFIT = Pass(stride=8, size=64, sweeps=2, steps=2)
# Two refits settle the estimate. Gaps fill in more slowly: each of these shares of lost pixels that
# is exceeded adds one.
_REFITS = 2
_MORE_REFITS = (0.02, 0.6, 0.8)
# In a thinner plane, a group holds a few patches many times over, and a refit follows their noise.
_THINNEST = 3
# A refit about halves the error of the filled gaps, and so leaves this share of its square.
_MISFIT_LEFT = 0.25


def denoise_patches(
    seen: Sequence[Observation],
    masks: NDArray[np.bool_],
    origin: tuple[int, int],
    settings: Settings,
    progress: Progress,
) -> list[Fit]:
    """Denoise the channels of one tile, whose top left pixel lies at `origin` in its plane."""
    rank = min(settings.rank or LARGEST_RANK, LARGEST_RANK)
    channels = [Channel(observation, settings.strength) for observation in seen]
    lost = max(observation.model.impulse_density for observation in seen)
    refits = _REFITS + sum(lost > share for share in _MORE_REFITS)
    if min(seen[0].values.shape[1:]) < _THINNEST:
        refits = 0
    stages = len(masks) + refits + 1

    def run(stage: int, plan: Pass, guide: Floats, images: list[Images]) -> list[Floats]:
        progress(stage / stages)
        # Each pass takes another grid, so that together they cover the plane evenly.
        phase = 3 * stage - origin[0], 5 * stage + stage // 2 - origin[1]
        return run_pass(plan, guide, images, phase, rank)

    guide = np.stack([channel.guide() for channel in channels])
    by_mask = [
        run(stage, _SAMPLED, guide, [channel.subimage(mask) for channel in channels])
        for stage, mask in enumerate(masks)
    ]
    fits = [np.stack(channel_fits) for channel_fits in zip(*by_mask, strict=True)]
    for channel, channel_fits in zip(channels, fits, strict=True):
        channel.fuse(channel_fits, masks, settings)
    for stage in range(len(masks), len(masks) + refits):
        guide = np.stack([channel.guide() for channel in channels])
        plan = _LAST_REFIT if stage == stages - 2 else _REFIT
        estimates = run(stage, plan, guide, [channel.piloted() for channel in channels])
        for channel, estimate in zip(channels, estimates, strict=True):
            channel.update(estimate)
            channel.misfit *= _MISFIT_LEFT
    progress((stages - 1) / stages)
    levels = [Level(c.estimate, c.data, c.variance) for c in channels]
    estimates = clean_coarse_levels(levels, origin, rank, LEVELS)
    return [
        Fit(c.with_flux(c.coloured(estimate)), c.coloured(channel_fits), c.data.impulses)
        for c, estimate, channel_fits in zip(channels, estimates, fits, strict=True)
    ]

"""The default method: RIA, LRMF-AM and wavelet fusion on groups of similar patches."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...kernels.blurs import smooth
from ...kernels.functions import Floats
from ...kernels.threads import in_parallel
from ...noise.observation import Observation
from ...progress import Progress, part_of
from ...settings import Settings
from ..fit import Fit
from ..learned.correction import correct_frames
from ..sure_light import with_sure_light
from .channel import ChannelState
from .coarse_scales import LEVELS, Level, clean_coarse_levels
from .groups import LARGEST_RANK, Images
from .passes import Pass, run_pass


@dataclass(frozen=True)
class _Schedule:
    """The passes over the sub-images, the early refits and the last.

    Gaps fill in slowly: there is an early refit for each share of lost pixels in `early_from` that
    is reached, and one for each limit in `more_from` that the squared error of the filled gaps
    passes, as a mean over all pixels in variances of the noise. Fine patterns do.
    """

    subimages: Pass
    early: Pass
    last: Pass
    early_from: tuple[float, ...]
    more_from: tuple[float, ...] = ()


# These strides put a pixel into 20 to 64 patches of a pass; more adds time and no quality. A group
# about as large as a patch has pixels gains most from its low rank. Components found in a pilot
# stand clear of each other, and need a sweep less.
_THOROUGH = _Schedule(
    subimages=Pass(stride=12, size=48, sweeps=3, steps=0),
    early=Pass(stride=11, size=64, sweeps=2, steps=2),
    last=Pass(stride=8, size=64, sweeps=2, steps=2),
    early_from=(0, 0.02, 0.6, 0.8),
)
# The network makes up for sparser grids and for the coarse levels. It is trained on these passes.
_BEFORE_NETWORK = _Schedule(
    subimages=Pass(stride=16, size=32, sweeps=2, steps=0),
    early=Pass(stride=12, size=48, sweeps=2, steps=2),
    last=Pass(stride=10, size=64, sweeps=2, steps=2),
    early_from=(0.02, 0.6, 0.8),
    more_from=(0.1, 0.25),
)
# In a thinner plane, a group holds a few patches many times over, and a refit follows their noise.
_THINNEST = 3
# The sub-images themselves have gaps. In very bright detail, they leave an error in the pilot as if
# this share of the pixels were lost.
_LEAST_LOST = 0.002
# A refit about halves the error of the filled gaps, and so leaves this share of its square.
_MISFIT_LEFT = 0.25
# A companion is smoothed as the first guide is.
_COMPANION_BLUR = 0.7


def denoise_patches(
    observed: Observation,
    masks: NDArray[np.bool_],
    origin: tuple[int, int],
    settings: Settings,
    progress: Progress,
    stages: bool = False,
    companion: Floats | None = None,
) -> Fit:
    """Denoise one channel of a tile, whose top left pixel lies at `origin` in its plane.

    `stages` asks for the sub-images' fits and the expected error too. Patches also match by
    `companion`, another image of the same scene with noise of variance 1.
    """
    # With impulses alone there is no noise for the network to measure by.
    learned = settings.is_learned and not observed.impulses_only
    channel = fit_patches(
        observed, masks, origin, settings, learned, part_of(progress, 0, 0.8), companion
    )
    progress(0.8)
    if not learned:
        level = Level(channel.estimate, channel.data, channel.variance)
        channel.estimate = clean_coarse_levels(level, origin, _rank(settings), LEVELS)
    estimate, error = channel.estimate, None
    if learned or (stages and not observed.impulses_only):
        report = part_of(progress, 0.8, 0.2)
        corrected, error = correct_frames(channel.evidence(), channel.pilot, channel.fits, report)
        if learned:
            estimate = corrected
        if stages:
            # A correction that is not applied is a part of the error.
            error = np.hypot(np.hypot(error, corrected - estimate), channel.flux_error())
    image = channel.coloured(estimate)
    # Only a stack's components have a companion, and they show no lines or points of their own.
    if companion is None and not observed.impulses_only:
        image = with_sure_light(image, channel.coloured_data, observed)
    image = channel.with_flux(image)
    fits = channel.coloured(channel.fits) if stages else channel.fits
    return channel.finished(image, fits, error if stages else None)


def fit_patches(
    observed: Observation,
    masks: NDArray[np.bool_],
    origin: tuple[int, int],
    settings: Settings,
    for_network: bool,
    progress: Progress,
    companion: Floats | None = None,
) -> ChannelState:
    """Fit the sub-images, fuse their fits, and refit on all good pixels."""
    schedule = _BEFORE_NETWORK if for_network else _THOROUGH
    channel = ChannelState(observed, settings.strength)
    extra = [] if companion is None else [smooth(companion, _COMPANION_BLUR)]

    def run(number: int, how: Pass, guide: Floats, images: Images) -> Floats:
        progress(min(number / (len(masks) + 4), 1))
        # Each pass takes another grid, so that together they cover the plane evenly.
        phase = 3 * number - origin[0], 5 * number + number // 2 - origin[1]
        return run_pass(how, guide, images, phase, _rank(settings))

    guide = np.stack([channel.guide(), *extra])
    images = in_parallel(channel.subimage, masks)
    fits = [run(number, schedule.subimages, guide, one) for number, one in enumerate(images)]
    channel.fuse(np.stack(fits), masks, settings)
    for number, refit in enumerate(_refits(schedule, channel), len(masks)):
        channel.update(run(number, refit, np.stack([channel.guide(), *extra]), channel.piloted()))
        channel.misfit *= _MISFIT_LEFT
    return channel


def _refits(schedule: _Schedule, channel: ChannelState) -> list[Pass]:
    if min(channel.estimate.shape[1:]) < _THINNEST:
        return []
    lost = channel.observed.model.impulse_density
    early = sum(lost >= share for share in schedule.early_from)
    misfit = (lost + _LEAST_LOST) * float(np.mean(channel.misfit / channel.variance))
    early += sum(misfit > limit for limit in schedule.more_from)
    return [schedule.early] * early + [schedule.last]


def _rank(settings: Settings) -> int:
    return min(settings.rank or LARGEST_RANK, LARGEST_RANK)

"""The default method: RIA, LRMF-AM and wavelet fusion on groups of similar patches."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...kernels.blurs import double, halve, local_mean, smooth
from ...kernels.vectors import Floats
from ...noise.observation import Data, Observation
from ...progress import Progress
from ...settings import Settings
from ..fit import Fit
from ..fusion import fuse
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
# The guide has taken up a part of each pixel's noise, so a little less is left to shrink.
_KEPT_NOISE = 0.85
# The default threshold, in deviations of the noise: about what a fit lets through to its details.
_TAU = 0.3
# A refit about halves the error of the filled gaps, and so leaves this share of its square.
_MISFIT_LEFT = 0.25
# The noise level follows the estimate smoothed this much, so that a pixel's weight does not depend
# on its own noise, which would darken photon counts.
_VARIANCE_BLUR = 1.5
# Statistics of a patch are means over about its area.
_PATCH_BLUR = 2.0
# A mean of squared errors needs about a hundred of them.
_MISFIT_BLUR = 3.0
# A prediction from neighbours carries their noise too: this multiple of the variance in all.
_PREDICTION_NOISE = 1.3
# Mean intensity is restored over a Gaussian of 1.5 × 2³ pixels, which holds 2% of a pixel's noise.
_FLUX_HALVINGS = 3
_FLUX_BLUR = 1.5


def denoise_patches(
    seen: Sequence[Observation],
    masks: NDArray[np.bool_],
    origin: tuple[int, int],
    settings: Settings,
    progress: Progress,
) -> list[Fit]:
    """Denoise the channels of one tile, whose top left pixel lies at `origin` in its plane."""
    rank = min(settings.rank or LARGEST_RANK, LARGEST_RANK)
    channels = [_Channel(observation, settings.strength) for observation in seen]
    lost = max(observation.model.impulse_density for observation in seen)
    refits = _REFITS + sum(lost > share for share in _MORE_REFITS)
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
    levels = [Level(c.estimate, c.data, c.variance, c.factors) for c in channels]
    estimates = clean_coarse_levels(levels, origin, rank, LEVELS)
    return [
        Fit(channel.with_flux(estimate), channel_fits, channel.data.impulses)
        for channel, estimate, channel_fits in zip(channels, estimates, fits, strict=True)
    ]


class _Channel:
    """One channel's current estimate, and the data as they look in its light."""

    def __init__(self, seen: Observation, strength: float) -> None:
        self.seen = seen
        # Patches treat noise as white. If it is not, the level to go by is the second: in the
        # first, a microscope that blurs its noise has no detail left to lose.
        factors = seen.model.correlation[1:] or seen.model.correlation or (1.0,)
        self.factors = tuple(max(factor, 1e-3) for factor in factors)
        self.factor = np.float32(self.factors[0] * strength**2)
        self.estimate, self.data = seen.first_look()
        self.variance = self._variance()
        self.misfit = self._misfit(seen.from_neighbours(self.data))

    def guide(self) -> Floats:
        """Return the estimate on a scale on which the noise is the same at any brightness."""
        if not self.seen.model.gain:
            return self.estimate
        darkest = self.seen.variance(np.full(1, self.seen.floor))
        deviations = np.sqrt(self.seen.variance(self.estimate)) + np.sqrt(darkest)
        return np.asarray(2 * self.estimate / deviations)

    def subimage(self, mask: NDArray[np.bool_]) -> Images:
        """Return the pixels that `mask` samples, with the guide standing in for the rest."""
        sampled = Data(self.data.values, self.data.trust * mask)
        share = smooth(sampled.trust, _PATCH_BLUR)
        # What the guide misses shows at the sampled pixels alone, which scatters it like noise.
        noise = share * (self.variance * _KEPT_NOISE + (1 - share) * self.misfit)
        source = sampled.filled(self.estimate)
        return Images(source, np.maximum(noise, 0.02 * self.variance), source, sampled.trust)

    def fuse(self, fits: Floats, masks: NDArray[np.bool_], settings: Settings) -> None:
        """Make the fusion of the sub-images' fits the estimate."""
        tau = (
            _TAU * np.sqrt(halve(self.variance))
            if settings.tau is None
            else settings.tau / self.seen.unit
        )
        # The first partition's fit has not seen the other pixels, nor the second's the first's.
        self.misfit = self._misfit(
            np.where(masks[0], fits[min(1, settings.partitions - 1)], fits[0])
        )
        self.update(fuse(fits, settings.fusion, tau))

    def piloted(self) -> Images:
        """Return all trusted pixels, with the estimate as the source of the components."""
        # Where gaps were filled badly, the components are wrong, which acts as further noise.
        gaps = 1 - smooth(self.data.trust, _PATCH_BLUR)
        weights = self.data.trust / (self.variance + gaps * self.misfit / 2)
        return Images(self.estimate, self.variance, self.data.values, weights)

    def update(self, estimate: Floats) -> None:
        """Take a better estimate, and weigh the pixels again."""
        self.estimate, self.data = estimate, self.seen.weigh(estimate, self.data)
        self.variance = self._variance()

    def with_flux(self, estimate: Floats) -> Floats:
        """Return `estimate` with the data's own mean over any area some 30 pixels wide."""
        seen, variance = self.seen, self.variance / self.factor
        # Photon counts cannot be negative, so a result that is will be clipped, and gain light.
        hard = seen.variance(np.full(1, seen.lowest)) < variance / 4
        estimate = np.where(hard, np.maximum(estimate, seen.lowest), estimate)
        # Saturated pixels say nothing about their light.
        trust = self.data.trust * (estimate < seen.highest)
        # The share of each pixel, evened out so that no single one takes a whole area's light.
        variance = smooth(variance, _MISFIT_BLUR) if seen.model.gain else variance
        scales = [np.concatenate([trust * (self.data.values - estimate), trust * variance])]
        for _ in range(_FLUX_HALVINGS):
            scales.append(halve(scales[-1]))
        lost, room = np.split(scales.pop(), 2)
        # Dividing between the two blurs hands out exactly what was lost.
        shift = smooth(lost / (smooth(room, _FLUX_BLUR) + 1e-6 * variance.min()), _FLUX_BLUR)
        for finer in reversed(scales):
            shift = double(shift, finer.shape)
        # Light goes back where the noise is, which is where it went missing.
        return estimate + shift * variance

    def _variance(self) -> Floats:
        level = smooth(self.estimate, _VARIANCE_BLUR) if self.seen.model.gain else self.estimate
        return self.seen.variance(level) * self.factor

    def _misfit(self, prediction: Floats) -> Floats:
        """Return the local mean square error of a `prediction` that did not see its own pixel."""
        errors = local_mean(np.square(self.data.values - prediction), self.data.trust, _MISFIT_BLUR)
        return np.maximum(errors - _PREDICTION_NOISE * self.variance, 0)

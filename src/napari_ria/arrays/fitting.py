"""Choosing how a tile's channels and planes are fitted: together, or each by itself."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ..noise.estimation.local_model import local_noise
from ..noise.model import NoiseModel
from ..noise.observation import Observation
from ..noise.ranges import varies
from ..noise.sample import Sample
from ..progress import Progress, part_of
from ..ria.fit import Fit
from ..ria.global_method import denoise_globally
from ..ria.patches.method import denoise_patches
from ..ria.stacks.events import fixed_spikes
from ..ria.stacks.planes import denoise_jointly
from ..settings import Settings
from ..slices import cut
from .tiles import JOINT_CHANNELS

Fitted = tuple[int, Observation, Fit]
Spikes = Mapping[int, NDArray[np.bool_]]

# Channels that are fitted apart still share their patch matches, this many at a time.
_MATCHED_CHANNELS = 4
# Narrower planes hold too little to find what they have in common.
_NARROWEST = 8


@dataclass(frozen=True)
class Fitter:
    """Fits one tile, whose sub-images are `masks` and whose top left pixel lies at `origin`."""

    settings: Settings
    noise: NoiseModel
    masks: NDArray[np.bool_]
    origin: tuple[int, int]
    stages: bool

    def fit(self, samples: list[Sample], progress: Progress) -> Iterator[Fitted]:
        """Fit each channel that has noise."""
        if len(samples[0].values) == 1:
            return self._plane(samples, {}, progress)
        return self._stack(samples, progress)

    def _noisy(self, samples: list[Sample]) -> list[int]:
        models = map(self.noise.channel, range(len(samples)))
        return [
            at for at, model in enumerate(models) if model.has_noise and varies(samples[at].data)
        ]

    def _observe(self, samples: list[Sample], spikes: Spikes, channel: int) -> Observation:
        sample = samples[channel]
        model, scale = local_noise(sample, self.noise.channel(channel))
        exclude = self.settings.exclude_impulses
        observed = Observation(sample.values, model, exclude, sample.present, scale)
        if channel in spikes:
            observed.usable &= ~spikes[channel]
        return observed

    def _can_join(self, observed: list[Observation]) -> bool:
        wide = min(self.masks.shape[1:]) >= _NARROWEST
        return wide and not any(one.impulses_only for one in observed)

    def _plane(self, samples: list[Sample], spikes: Spikes, progress: Progress) -> Iterator[Fitted]:
        """Fit the channels of one plane."""
        noisy = self._noisy(samples)
        size = JOINT_CHANNELS if self.settings.method == "patch" else 1
        for part in cut(slice(0, len(noisy)), size) if noisy else []:
            report = part_of(progress, part.start / len(noisy), len(noisy[part]) / len(noisy))
            observed = [self._observe(samples, spikes, channel) for channel in noisy[part]]
            if self.settings.method == "global":
                fits = [denoise_globally(observed[0], self.masks, self.settings, report)]
            elif len(observed) > 1 and self._can_join(observed):
                apart = partial(self._apart, [one.fresh() for one in observed])
                fits = denoise_jointly(
                    observed, self.masks, self.settings, report, self.stages, apart
                )
            else:
                fits = self._apart(observed, report)
            yield from zip(noisy[part], observed, fits, strict=True)

    def _apart(self, observed: list[Observation], progress: Progress) -> list[Fit]:
        fits: list[Fit] = []
        for part in cut(slice(0, len(observed)), _MATCHED_CHANNELS):
            report = part_of(
                progress, part.start / len(observed), len(observed[part]) / len(observed)
            )
            fits += denoise_patches(
                observed[part], self.masks, self.origin, self.settings, report, self.stages
            )
        return fits

    def _stack(self, samples: list[Sample], progress: Progress) -> Iterator[Fitted]:
        """Fit each channel along the stack, falling back on a run plane by plane that all share."""
        noisy, count = self._noisy(samples), len(samples[0].values)
        spikes = {channel: fixed_spikes(self._observe(samples, {}, channel)) for channel in noisy}
        planes: list[dict[int, Fit]] = []

        def alone(channel: int, observed: Observation, report: Progress) -> list[Fit]:
            for index in range(len(planes), count):
                step = part_of(report, index / count, 1 / count)
                found = self._plane([sample.pieces([index]) for sample in samples], spikes, step)
                planes.append({at: _in_image_unit(own, fit) for at, own, fit in found})
            return [
                _stacked(
                    observed,
                    [plane.get(channel) for plane in planes],
                    len(self.masks) * self.stages,
                )
            ]

        for index, channel in enumerate(noisy):
            report = part_of(progress, index / len(noisy), 1 / len(noisy))
            observed = self._observe(samples, spikes, channel)
            fallback = partial(alone, channel, observed)
            if self._can_join([observed]):
                fits = denoise_jointly(
                    [observed], self.masks, self.settings, report, self.stages, fallback
                )
            else:
                fits = fallback(report)
            yield channel, observed, fits[0]


def _in_image_unit(observed: Observation, fit: Fit) -> Fit:
    error = None if fit.error is None else fit.error * observed.unit
    fits = fit.fits[:0] if error is None and not observed.impulses_only else fit.fits
    return replace(
        fit, image=observed.to_image_unit(fit.image), fits=observed.to_image_unit(fits), error=error
    )


def _stacked(observed: Observation, planes: list[Fit | None], subimages: int) -> Fit:
    """Join the fits of single planes, given in the image's unit; None leaves a plane as it is."""
    image, impulses = observed.values.copy(), np.zeros(observed.values.shape, bool)
    fits, error = np.repeat(image[None], subimages, axis=0), np.zeros_like(image)
    for index, fit in enumerate(planes):
        if fit is not None:
            image[index], impulses[index] = observed.from_image_unit(fit.image[0]), fit.impulses[0]
            if subimages:
                fits[:, index] = observed.from_image_unit(fit.fits[:, 0])
                error[index] = (
                    fits[:, index].std(axis=0)
                    if fit.error is None
                    else fit.error[0] / observed.unit
                )
    return Fit(image, fits, impulses, error=error if subimages else None)

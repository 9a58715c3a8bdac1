"""Choosing how a tile's channels and planes are fitted: together, or each by itself."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ..kernels.functions import Floats
from ..noise.calibration.sensor import Sensor
from ..noise.estimation.local_model import local_noise, stack_noise
from ..noise.impulses.bursts import with_burst
from ..noise.model import NoiseModel
from ..noise.observation import Observation
from ..noise.ranges import finite_extremes, varies
from ..noise.sample import Sample
from ..progress import Progress, part_of
from ..ria.channels.method import denoise_channels, may_mix
from ..ria.fit import Fit
from ..ria.global_method import denoise_globally
from ..ria.own_light import with_own_light
from ..ria.patches.method import denoise_patches
from ..ria.stacks.method import denoise_stack
from ..settings import Settings
from ..slices import cut
from .layout import Layout
from .tiles import JOINT_CHANNELS

Fitted = tuple[int, Observation, Fit]

# Narrower planes hold too little to find what they have in common.
_NARROWEST = 8


@dataclass(frozen=True)
class Fitter:
    """Fits one tile, whose sub-images are `masks` and whose top left pixel lies at `origin`.

    The tile belongs to an image with this `layout`. Its planes are the movies of this many `slices`
    in depth, one after the other. With a calibration, `sensors` holds its pixels in each channel.
    """

    settings: Settings
    noise: NoiseModel
    masks: NDArray[np.bool_]
    origin: tuple[int, int]
    stages: bool
    layout: Layout
    slices: int
    sensors: tuple[Sensor, ...] = ()

    def fit(self, samples: list[Sample], progress: Progress) -> Iterator[Fitted]:
        """Fit each channel that has noise."""
        fitted = self._plane if len(samples[0].values) == 1 else self._stack
        for channel, observed, fit in fitted(samples, progress):
            yield channel, observed, self._given_back(observed, fit)

    def _given_back(self, observed: Observation, fit: Fit) -> Fit:
        """Return `fit` with each plane's own light, and with what a low strength keeps."""
        if fit.data is None or observed.impulses_only:
            return fit
        image = fit.image
        if self.layout.has_traces:
            image = with_own_light(image, fit.data, observed)
        if share := self.settings.grain_kept:
            # Assuming less noise instead would dim faint spots more than a strength of 1 does.
            image = image + np.float32(share) * (fit.data.filled(image) - image)
        error = None if fit.error is None else np.hypot(fit.error, image - fit.image)
        return replace(fit, image=image, error=error)

    def _noisy(self, samples: list[Sample]) -> list[int]:
        models = map(self.noise.channel, range(len(samples)))
        return [
            at for at, model in enumerate(models) if model.has_noise and varies(samples[at].data)
        ]

    def _observe(self, sample: Sample, channel: int) -> Observation:
        model = self.noise.channel(channel)
        exclude, spectra = self.settings.exclude_impulses, None
        sensor, even, corrected = self.sensors[channel] if self.sensors else None, sample, None
        if sensor is not None and model.planes_differ:
            values = sensor.evened(sample.values, finite_extremes(sample.data))
            even = replace(
                sample, values=values, present=sample.present & ~(sensor.noisy | sensor.broken)
            )
        if len(sample.values) > 1:
            scale, spectra = stack_noise(even, model)
        else:
            model, scale = local_noise(even, model)
        if sensor is not None:
            corrected = sensor.corrected(sample.values)
            good = sample.present & ~sensor.broken
            scale = sensor.variance_scale(corrected, good, model) * (1 if scale is None else scale)
        planes = zip(sample.values, sample.present, strict=True)
        # Any one of several planes may have a burst of impulses.
        may_burst = exclude and self.layout.planes > 1
        own = [with_burst(*plane, model) for plane in planes] if may_burst else []
        model = own[0] if len(own) == 1 else model
        observed = Observation(
            sample.values, model, exclude, sample.present, scale, spectra, corrected
        )
        if sensor is not None:
            observed.usable &= ~sensor.broken
            if sensor.excess.any():
                observed.weigh_unevenly()
        for usable, values, burst in zip(observed.usable, sample.values, own, strict=False):
            if burst is not model:
                usable &= ~np.isin(values, burst.value_range or ())
        return observed

    def _can_join(self, observed: list[Observation]) -> bool:
        wide = min(self.masks.shape[1:]) >= _NARROWEST
        return wide and not any(one.impulses_only for one in observed)

    def _plane(self, samples: list[Sample], progress: Progress) -> Iterator[Fitted]:
        """Fit the channels of one plane."""
        noisy = self._noisy(samples)
        models = list(map(self.noise.channel, noisy))
        is_joint = self.settings.method == "patch" and may_mix(models, self.layout.are_colours)
        size = JOINT_CHANNELS if is_joint else 1
        for part in cut(slice(0, len(noisy)), size) if noisy else []:
            report = part_of(progress, part.start / len(noisy), len(noisy[part]) / len(noisy))
            observed = [self._observe(samples[channel], channel) for channel in noisy[part]]
            if self.settings.method == "global":
                fits = [denoise_globally(observed[0], self.masks, self.settings, report)]
            elif len(observed) > 1 and self._can_join(observed):
                apart = partial(self._apart, [one.fresh() for one in observed])
                fits = denoise_channels(
                    observed, self.masks, self.settings, report, self.stages, apart
                )
            else:
                fits = self._apart(observed, report)
            yield from zip(noisy[part], observed, fits, strict=True)

    def _apart(self, observed: list[Observation], progress: Progress) -> list[Fit]:
        fits = []
        for at, one in enumerate(observed):
            report = part_of(progress, at / len(observed), 1 / len(observed))
            fits.append(
                denoise_patches(one, self.masks, self.origin, self.settings, report, self.stages)
            )
        return fits

    def _stack(self, samples: list[Sample], progress: Progress) -> Iterator[Fitted]:
        """Fit each channel along the stack."""
        noisy = self._noisy(samples)
        for index, channel in enumerate(noisy):
            report = part_of(progress, index / len(noisy), 1 / len(noisy))
            observed = self._observe(samples[channel], channel)
            if self._can_join([observed]):
                apart = partial(self._one_by_one, samples[channel], channel, observed)
                fit = denoise_stack(
                    observed, self.masks, self.settings, report, self.stages, self.slices, apart
                )
            else:
                (fit,) = self._apart([observed], report)
            yield channel, observed, fit

    def _one_by_one(
        self, sample: Sample, channel: int, unit: Observation, progress: Progress
    ) -> Floats:
        """Return the planes of `sample` each denoised alone, in the `unit` of an observation."""
        count, planes = len(sample.values), []
        for index in range(count):
            observed = self._observe(sample.pieces([index]), channel)
            observed.usable &= unit.usable[index]
            (fit,) = replace(self, stages=False)._apart(
                [observed], part_of(progress, index / count, 1 / count)
            )
            planes.append(unit.from_image_unit(observed.to_image_unit(fit.image)))
        return np.concatenate(planes)

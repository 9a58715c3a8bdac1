"""The work behind the Denoise widget. Nothing here touches a widget or a layer."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from ...arrays.plan import Plan
from ...files.calibration import Camera, calibrate
from ...image import Image
from ...noise.diagnostics.messages import about_channel
from ...noise.model import NoiseModel
from ...noise.no_data import find_data
from ...noise.ranges import finite_extremes
from ...pipeline import carry_out
from ...result import Result, Stages
from ...settings import Settings
from ...slices import Region, size_of
from ..jobs.compiling import ensure_compiled
from ..jobs.job import Job
from ..jobs.masks import Mask

#: A part of a lazy image up to this many values is computed at once, in a few seconds.
EAGER_VALUES = 2**22
# A lazy plane longer than this gets coarser levels, or every look at it would denoise it all.
_LONGEST_SINGLE_LEVEL = 2048
# With a stack axis, the first look at a plane denoises a whole window of them.
_LONGEST_STACK_LEVEL = 512
# The longer side of the thumbnail of the excluded area, at most.
_THUMBNAIL_SIDE = 96


@dataclass(frozen=True, eq=False)
class Request:
    """One image to denoise, as read on the GUI thread: a layer, or the layers of a composite.

    Attributes
    ----------
    levels
        The image at each resolution, finest first. A composite's channels lie just before Y.
    noise
        For each layer, the model that need not be estimated, if there is one.
    camera
        The dark and the flat frames, as far as there are any.
    version
        That of the widget's state, which ignores what was found in an older one.
    """

    layers: list[Any]
    name: str
    levels: list[Image]
    settings: Settings
    noise: list[NoiseModel | None]
    mask: Mask | None
    camera: Camera
    version: int

    @property
    def image(self) -> Image:
        """The image at full resolution."""
        return self.levels[0]

    @property
    def is_composite(self) -> bool:
        """Whether the image has an axis of channels that its layers do not have."""
        return len(self.layers) > 1

    def in_image(self, region: Region) -> Region:
        """Return a region of the layers as one of the image."""
        channels = [slice(0, len(self.layers))] * self.is_composite
        return (*region[:-2], *channels, *region[-2:])

    def in_layer(self, axes: tuple[Any, ...]) -> tuple[Any, ...]:
        """Return a region or a shape of the image as one of the layers."""
        return (*axes[:-3], *axes[-2:]) if self.is_composite else axes

    def of_layer(self, array: Any, index: int) -> Any:
        """Return one layer's share of an array that ends in the image's axes."""
        return array[..., index, :, :] if self.is_composite else array

    def noise_of_layer(self, noise: NoiseModel, index: int) -> NoiseModel:
        """Return one layer's share of the image's noise model."""
        return noise.channel(index) if self.is_composite else noise


@dataclass(frozen=True)
class Regions:
    """The parts of an image that a run covers.

    Attributes
    ----------
    sample
        The part of `denoised` that stands in for a lazy result.
    scored, staged
        The part that is scored, and the part whose stages are kept, if any.
    plane
        The part whose excluded area is reported.
    """

    denoised: Region
    sample: Region
    scored: Region
    staged: Region | None
    plane: Region


@dataclass(frozen=True, eq=False)
class Excluded:
    """The pixels of one channel of a plane that are no data: a thumbnail, and their share."""

    thumbnail: NDArray[np.bool_]
    share: float


@dataclass(frozen=True)
class NoiseCheck:
    """A layer's noise model, the warnings about it, and each of its channels' excluded area."""

    noise: NoiseModel
    warnings: tuple[str, ...]
    excluded: tuple[Excluded, ...]


@dataclass(frozen=True)
class Outcome:
    """A finished run.

    Attributes
    ----------
    result
        Of the denoised region, or of its sample if the `levels` are lazy.
    checks, extremes
        For each layer: its noise, and the extremes of its input and of its result.
    seconds
        How long the denoising took; None for lazy levels, which are yet to be computed.
    """

    result: Result
    levels: list[Any]
    stages: Stages | None
    checks: list[NoiseCheck]
    extremes: list[list[tuple[float, float]]]
    seconds: float | None


def make_plan(job: Job, request: Request, check: bool = False) -> Plan:
    """Compile if need be, and estimate the noise of the layers that have no model."""
    ensure_compiled(job)
    image, settings = request.image, request.settings
    mask = None if request.mask is None else request.mask.to_array()
    models = [model for model in request.noise if model is not None]
    if check or len(models) < len(request.noise):
        job.say("Measuring the noise…")
    calibration = calibrate(request.camera, image, settings, job.check)
    plan_of = partial(Plan.of, image, mask=mask, calibration=calibration)
    if 0 < len(models) < len(request.noise):
        estimate = plan_of(settings, check=False).noise
        models = [model or estimate.channel(index) for index, model in enumerate(request.noise)]
    noise = NoiseModel.of_channels(models) if models else None
    return plan_of(replace(settings, noise=noise), check=check)


def check_layers(request: Request, plan: Plan, plane: Region) -> list[NoiseCheck]:
    """Return what `plan` says of each layer, and what is no data in `plane`."""
    volume = plan.layout.to_volume(np.asarray(request.image.pixels[plane]))
    mask = None if plan.mask is None else plan.layout.to_volume(np.asarray(plan.mask[plane]))
    excluded = tuple(map(_excluded, ~find_data(volume, mask)[:, 0]))
    if not request.is_composite:
        return [NoiseCheck(request.noise[0] or plan.noise, plan.warnings, excluded)]
    return [
        NoiseCheck(plan.noise.channel(index), about_channel(plan.warnings, index), (area,))
        for index, area in enumerate(excluded)
    ]


def _excluded(no_data: NDArray[np.bool_]) -> Excluded:
    thumbnail, step = no_data, math.ceil(max(no_data.shape) / _THUMBNAIL_SIDE)
    for axis, length in enumerate(no_data.shape):
        # Any excluded pixel marks its block, so that thin text does not vanish.
        thumbnail = np.logical_or.reduceat(thumbnail, np.arange(0, length, step), axis)
    return Excluded(thumbnail, float(no_data.mean()))


def denoise_all(job: Job, tasks: Sequence[tuple[Request, Regions]]) -> list[Outcome]:
    """Denoise each image; among several, an error names its layers."""
    outcomes = []
    for index, (request, regions) in enumerate(tasks):
        job.begin_part(index, len(tasks), request.name)
        try:
            outcomes.append(_denoise(job, request, regions))
        except (ValueError, TypeError) as error:
            if len(tasks) == 1:
                raise
            raise ValueError(f"{request.name}: {error}") from error
    return outcomes


def _denoise(job: Job, request: Request, regions: Regions) -> Outcome:
    image, region, plan = request.image, regions.denoised, make_plan(job, request, check=True)
    is_whole = size_of(region) == math.prod(image.shape)
    lazy = isinstance(image.pixels, da.Array) and (is_whole or size_of(region) > EAGER_VALUES)
    computed = regions.sample if lazy else region
    job.say("Denoising…")
    start = time.perf_counter()
    result = carry_out(image, plan, computed, regions.staged == computed, job.progress).audited()
    seconds, stages = None if lazy else time.perf_counter() - start, None
    if regions.staged is not None:
        job.say("Working out the stages…")
        stages = result.stages(regions.staged, job.progress)
    before_and_after = np.asarray(image.pixels[computed]), result.pixels
    extremes = [
        [finite_extremes(request.of_layer(pixels, index)) for pixels in before_and_after]
        for index in range(len(request.layers))
    ]
    levels = _lazy_levels(job, request, plan, region, is_whole) if lazy else [result.pixels]
    checks = check_layers(request, result.plan, regions.plane)
    return Outcome(result, levels, stages, checks, extremes, seconds)


def _lazy_levels(
    job: Job, request: Request, plan: Plan, region: Region, is_whole: bool
) -> list[Any]:
    """Return a lazy result, with coarser levels if its planes are too large to show at once."""
    image, settings = request.image, plan.settings
    levels = [carry_out(image, plan).pixels[region]]
    if settings.method == "global":
        # It fits whole planes, so no view of a plane is cheaper than another.
        return levels
    coarse = [level.pixels for level in request.levels[1:]] if is_whole else []
    longest = _LONGEST_SINGLE_LEVEL if settings.stack_axis is None else _LONGEST_STACK_LEVEL
    coarse += _subsampled(coarse[-1] if coarse else image.pixels[region], plan.layout.y, longest)
    # Coarse levels serve only the view from afar. Averaging has changed their noise.
    kept = ("channel_axis", "stack_axis", "strength", "fusion", "dtype")
    plain = Settings(**{name: getattr(settings, name) for name in kept})
    for pixels in coarse:
        mask = (
            None
            if request.mask is None
            else request.mask.for_level(request.in_layer(region), request.in_layer(pixels.shape))
        )
        if pixels is coarse[-1] and plan.layout.y == request.is_composite:
            # napari would compute the coarsest level of a single plane on the GUI thread.
            job.say("Denoising the overview…")
            pixels = np.asarray(pixels)
        level = replace(image, pixels=pixels)
        own = Plan.of(level, plain, mask=mask, check=False)
        places = [
            np.linspace(region[axis].start, region[axis].stop - 1, pixels.shape[axis]).astype(int)
            for axis in (own.layout.y, own.layout.x)
        ]
        own = replace(own, sensors=tuple(sensor.coarse(*places) for sensor in plan.sensors))
        levels.append(carry_out(level, own, progress=job.progress).pixels)
    return levels


def _subsampled(pixels: Any, y: int, longest: int) -> list[Any]:
    """Return ever smaller copies of a plane that is too long; its axes are `y` and the next."""
    if (length := max(pixels.shape[y : y + 2])) <= longest:
        return []
    # Down to half of the limit, so that the first view of the whole plane comes quickly.
    steps = 2 ** np.arange(1, math.ceil(math.log2(length / longest)) + 2)
    return [pixels[(slice(None),) * y + (slice(None, None, step),) * 2] for step in steps.tolist()]

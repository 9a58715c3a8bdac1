"""The work behind the Denoise widget. Nothing here touches a widget or a layer."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import dask.array as da
import numpy as np

from ...checks import Pixels, is_lazy
from ...files.aids import frames_aid, mask_aid
from ...files.fingerprints import fingerprint_of_middle
from ...files.record import Aid, Record, Source
from ...image import Image
from ...image.marks import Mask
from ...image.pyramids import coarser_levels
from ...measure.contrast import Spans
from ...noise.diagnostics.messages import Finding
from ...pipeline import run
from ...result import Result
from ...settings import Settings
from ...slices import Region, size_of, within
from ..jobs.compiling import ensure_compiled
from ..jobs.job import Job

#: A part of a lazy image up to this many values is computed at once, in a few seconds.
EAGER_VALUES = 2**22
# A lazy plane longer than this gets coarser levels, or every look at it would denoise it all.
_LONGEST_SINGLE_LEVEL = 2048
# With a stack axis, the first look at a plane denoises a whole window of them.
_LONGEST_STACK_LEVEL = 512

_Item = TypeVar("_Item")


@dataclass(frozen=True, eq=False)
class Request:
    """One image to denoise, as read on the GUI thread: a layer, or the layers of a composite.

    Attributes
    ----------
    levels
        The image at each resolution, finest first. A composite's channels lie just before Y.
    names, raws
        The name and the pixels of each layer.
    stated
        The letters of the image before the user said what its planes are.
    frames
        The dark and the flat frames by these names, as far as there are any.
    """

    levels: list[Image]
    names: list[str]
    raws: list[Pixels]
    stated: str
    settings: Settings
    mask: Mask | None = None
    frames: Mapping[str, Image] = field(default_factory=dict)

    @property
    def image(self) -> Image:
        """The image at full resolution."""
        return self.levels[0]

    @property
    def is_composite(self) -> bool:
        """Whether the image has an axis of channels that its layers do not have."""
        return len(self.names) > 1

    @property
    def recipe(self) -> Record:
        """The settings, and the roles of the axes, for files that are like this image."""
        return Record.of_settings(self.settings, self.image.axes).correcting(self.stated)

    def in_image(self, region: Region) -> Region:
        """Return a region of the layers as one of the image."""
        channels = [slice(0, len(self.names))] * self.is_composite
        return (*region[:-2], *channels, *region[-2:])

    def in_layer(self, axes: tuple[_Item, ...]) -> tuple[_Item, ...]:
        """Return a region or a shape of the image as one of the layers."""
        return (*axes[:-3], *axes[-2:]) if self.is_composite else axes

    def of_layer(self, array: Pixels, index: int) -> Any:
        """Return one layer's share of an array that ends in the image's axes."""
        return array[..., index, :, :] if self.is_composite else array

    def run(self, job: Job, **options: Any) -> Result:
        """Call `run` on the image, with these further `options`."""
        ensure_compiled(job)
        mask = None if self.mask is None else self.mask.to_array()
        options |= self.frames
        return run(self.image, self.settings, mask=mask, progress=job.progress, **options)

    def aids(self, job: Job) -> dict[str, Aid]:
        """Return what a record says of the mask, the dark and the flat."""
        found = {
            role: frames_aid(one, one.metadata.name or role, checkpoint=job.check)
            for role, one in self.frames.items()
        }
        if self.mask is not None:
            name, inverted, marked = self.mask.marks.name, self.mask.left_out, self.mask.marked()
            # A lazy mask is never read whole.
            unread = Aid(name=name, inverted=inverted)
            found["mask"] = unread if is_lazy(marked) else mask_aid(marked, name, inverted)
        return found

    def record_of(self, result: Result, index: int) -> Record:
        """Return how one layer's share of `result` was made, in terms of that layer's own axes."""
        made = Record.of_result(result)
        if self.is_composite:
            own = replace(result.settings, channel_axis=None, noise=result.noise.channel(index))
            made = Record.of_settings(own, "".join(self.in_layer(tuple(result.source.axes))))
            made = made.replace(
                findings=[Finding(one.message) for one in result.findings if one.concerns(index)],
                denoised_with=self.names[:index] + self.names[index + 1 :],
            )
        made = made.correcting("".join(self.in_layer(tuple(self.stated))))
        return made.replace(noise_given=True if self.settings.noise else None)


@dataclass(frozen=True)
class Outcome:
    """A finished run.

    Attributes
    ----------
    levels
        The result's pixels and, if those are lazy, coarser ones to view it by.
    records, spans
        One for each layer; a lazy result has no spans.
    """

    result: Result
    levels: list[Pixels]
    records: list[Record]
    spans: list[Spans]


def run_again(result: Result, job: Job, region: Region | None, /, **options: Any) -> Result:
    """Denoise another `region` of a result's source, without measuring or checking anything."""
    known = {"settings": result.settings, "mask": result.mask, "sensors": result.sensors}
    options = {"check": False, **known, **options}
    return run(result.source, region=region, progress=job.progress, **options)


def part_of_result(result: Result, job: Job, region: Region) -> Result:
    """Return a `region` that `result` covers, in memory."""
    pixels = np.asarray(result.pixels[within(region, result.region)])
    return run_again(result, job, region, result=pixels)


def denoise(job: Job, request: Request, region: Region) -> Outcome:
    """Denoise a `region` of the image: at once, or lazily if the image is lazy."""
    image, spans = request.image, []
    is_whole = size_of(region) == math.prod(image.shape)
    job.say("Denoising…")
    if isinstance(image.pixels, da.Array) and (is_whole or size_of(region) > EAGER_VALUES):
        result = whole = request.run(job)
        if not is_whole:
            result = run_again(whole, job, region, result=whole.pixels[region], check=True)
        levels = [result.pixels, *_coarse_levels(job, request, result, is_whole)]
    else:
        result = request.run(job, region=region)
        levels, inside = [result.pixels], request.in_layer(region)
        spans = [
            Spans.of(np.asarray(raw[inside]), request.of_layer(levels[0], at))
            for at, raw in enumerate(request.raws)
        ]
    aids = request.aids(job)
    records = [
        request.record_of(result, at).replace(
            source=Source(name=name, fingerprint=fingerprint_of_middle(raw)), **aids
        )
        for at, (name, raw) in enumerate(zip(request.names, request.raws, strict=True))
    ]
    return Outcome(result, levels, records, spans)


def _coarse_levels(job: Job, request: Request, result: Result, is_whole: bool) -> list[Pixels]:
    """Return coarser levels of a lazy result, if its planes are too large to show at once."""
    image, settings, region, layout = request.image, result.settings, result.region, result.layout
    if settings.method == "global":
        # It fits whole planes, so no view of a plane is cheaper than another.
        return []
    coarse = [level.pixels for level in request.levels[1:]] if is_whole else []
    longest = _LONGEST_SINGLE_LEVEL if layout.stack is None else _LONGEST_STACK_LEVEL
    # Down to half of the limit, so that the first view of the whole plane comes quickly.
    last = coarse[-1] if coarse else image.pixels[region]
    coarse += coarser_levels(last, layout.y, longest, longest // 2)
    # Coarse levels serve only the view from afar. Averaging has changed their noise.
    kept = ("channel_axis", "stack_axis", "strength", "fusion", "dtype")
    plain, levels = Settings(**{name: getattr(settings, name) for name in kept}), []
    for pixels in coarse:
        shape, mask = request.in_layer(pixels.shape), None
        if request.mask is not None:
            mask = request.mask.for_level(request.in_layer(region), shape)
        if pixels is coarse[-1] and layout.y == request.is_composite:
            # napari would compute the coarsest level of a single plane on the GUI thread.
            job.say("Denoising the overview…")
            pixels = np.asarray(pixels)
        places = [
            np.linspace(region[axis].start, region[axis].stop - 1, pixels.shape[axis]).astype(int)
            for axis in (layout.y, layout.x)
        ]
        sensors = tuple(sensor.coarse(*places) for sensor in result.sensors)
        level = replace(image, pixels=pixels)
        made = run(level, plain, mask=mask, sensors=sensors, check=False, progress=job.progress)
        levels.append(made.pixels.astype(result.pixels.dtype))
    return levels

"""What a batch can do to each image, and what it records of that."""

import secrets
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ...arrays.layout import checked_layout
from ...checks import Pixels, is_lazy
from ...image import Image
from ...noise.synthesis import add_noise, add_noise_to_colours
from ...pipeline import run
from ...progress import Progress, part_of
from ...result import Result
from ...settings import AUTO, Settings
from ..aids import Aids, Fitted
from ..pairs import arranged_as
from ..record import Evidence, Record
from ..scratch import Scratch, as_array
from .engines import Engine
from .resolve import BatchSettings, Resolved

#: Called with a result, a progress function and any `spot_width`. It must pickle for a cluster.
Measure = Callable[..., Evidence]


@dataclass(frozen=True)
class Processed:
    """What a task made of one image; the fields are as in `Outcome`."""

    pixels: Pixels
    record: Record
    remarks: list[str] = field(default_factory=list)
    is_unrounded: bool = False


@dataclass(frozen=True)
class Denoising:
    """`run`, with the settings resolved for each image; see `run_batch` for the other fields."""

    settings: BatchSettings
    aids: Aids
    evidence: Measure | None = None
    spot_width: float | None = None
    maps: tuple[str, ...] = ()

    @property
    def dtype(self) -> str | None:
        """The type that is asked for; None for that of each image."""
        return self.settings.settings.dtype

    @property
    def reads(self) -> Mapping[str, Path]:
        """The files that the task needs, by their role. They are neither inputs nor replaced."""
        return self.aids.paths

    @property
    def measure(self) -> Measure | None:
        """The function that gives a result's evidence, if any is wanted."""
        if self.evidence and self.spot_width:
            return partial(self.evidence, spot_width=self.spot_width)
        return self.evidence

    def lacks_evidence(self, record: Record) -> bool:
        """Tell whether an image's record does not hold all the evidence that is wanted."""
        held = record.evidence
        return bool(self.evidence) and not (held and self.spot_width in (None, held.spot_width))

    def for_images(self, images: Sequence[Image], is_movie: bool) -> Self:
        """Return the task for a file's images, or for a movie that has gained a first axis T."""
        return replace(self, settings=self.settings.for_images(images, is_movie))

    def request(self, image: Image) -> Record:
        """Return what is asked of an image, without reading any pixel."""
        return self.settings.resolve(image).request.replace(**self.aids.records)

    def apply(self, image: Image, engine: Engine, scratch: Scratch, step: Progress) -> Processed:
        """Work on one image of a file."""
        asked, aids = self._prepare(image, scratch)
        loaded, settings = asked.image, asked.settings
        if is_lazy(loaded.pixels):
            start = time.perf_counter()
            lazy = run(loaded, settings, **vars(aids), check=False)
            pixels = _store(lazy.pixels, engine, scratch, step)
            # Only now are there pixels to check.
            result = run(loaded, lazy.settings, mask=aids.mask, sensors=lazy.sensors, result=pixels)
            made = _record(result, self.measure, start, step)
        else:
            aids = replace(aids, mask=None if aids.mask is None else np.asarray(aids.mask))
            values, made = engine.call(
                partial(_denoise, loaded, settings, aids, self.measure), step
            )
            pixels = scratch.keep(values)
        assert made.settings is not None
        if asked.is_open and made.settings.stack_axis is None and not made.leaves_stack_open:
            # Its T or Z has one plane. As a recipe, it must not ask for movies plane by plane.
            made = made.replace(settings=replace(made.settings, stack_axis=AUTO))
        is_unchanged = not (settings.noise or aids.dark or aids.flat) and settings.method == "patch"
        is_unchanged &= not (made.noise and made.noise.has_noise)
        return Processed(
            pixels,
            made.replace(
                axes=asked.request.axes,
                file_axes=asked.request.file_axes,
                noise_given=bool(settings.noise) or None,
                **self.aids.records,
            ),
            asked.remarks
            + ["no noise was found in it, so its pixels are unchanged"] * is_unchanged,
            is_unrounded=self.dtype is None and pixels.dtype.kind != image.dtype.kind,
        )

    def result_of(self, image: Image, stored: Image, record: Record, scratch: Scratch) -> Result:
        """Return the result that is `stored` for an image; nothing is denoised again."""
        asked, aids = self._prepare(image, scratch)
        pixels = arranged_as(image, scratch.load(stored))
        settings = replace(asked.settings, noise=record.noise)
        return run(asked.image, settings, **vars(aids), result=pixels)

    def _prepare(self, image: Image, scratch: Scratch) -> tuple[Resolved, Fitted]:
        asked = self.settings.resolve(image)
        # Unpacking a large file takes long, so whatever can be refused is refused first.
        layout = checked_layout(asked.image, asked.settings)
        aids = self.aids.fit(asked.image, layout, scratch.checkpoint)
        return replace(asked, image=scratch.load(asked.image)), aids


class AddingNoise:
    """`add_noise`, which leaves transparency alone; its members are those of `Denoising`."""

    dtype = None

    def __init__(self, **options: Any) -> None:
        # A bad option is the same mistake for every file, so it is met before the first.
        add_noise(np.eye(2), **options)
        self.reads: Mapping[str, Path] = {}
        self._options: dict[str, Any] = {
            name: list(value) if isinstance(value, tuple) else value
            for name, value in options.items()
            if value is not None
        }

    def for_images(self, images: Sequence[Image], is_movie: bool) -> Self:
        return self

    def request(self, image: Image) -> Record:
        return Record(add_noise=self._options)

    def apply(self, image: Image, engine: Engine, scratch: Scratch, step: Progress) -> Processed:
        options = {"seed": secrets.randbits(32)} | self._options
        pixels = as_array(scratch.load(image).pixels)
        noisy = add_noise_to_colours(pixels, image.axis("S") if image.alpha else None, **options)
        return Processed(_store(noisy, engine, scratch, step), Record(add_noise=options))


Task = Denoising | AddingNoise


def _denoise(
    image: Image,
    settings: Settings,
    aids: Fitted,
    measure: Measure | None,
    progress: Progress | None = None,
) -> tuple[NDArray[Any], Record]:
    """Return the pixels and their record; a `Result` would bring its source back from a cluster."""
    start = time.perf_counter()
    result = run(image, settings, **vars(aids), progress=progress)
    return result.pixels, _record(result, measure, start, progress)


def _record(result: Result, measure: Measure | None, start: float, step: Progress | None) -> Record:
    made, seconds = Record.of_result(result), round(time.perf_counter() - start, 3)
    if measure is None:
        return made
    evidence = measure(result, part_of(step, 1, 0))
    return made.replace(evidence=evidence.model_copy(update={"seconds": seconds}))


def _store(pixels: Pixels, engine: Engine, scratch: Scratch, step: Progress) -> Pixels:
    """Return a result in the scratch space; a lazy one is computed on its way there."""
    if isinstance(pixels, np.ndarray):
        return scratch.keep(pixels)
    engine.store(as_array(pixels), stored := scratch.zeros(pixels.shape, pixels.dtype), step)
    return stored

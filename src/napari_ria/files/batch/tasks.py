"""What a batch can do to each image, and what it records of that."""

import secrets
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from ...arrays.plan import Plan, checked_layout
from ...arrays.survey.calibration import Calibration
from ...checks import is_lazy
from ...image import Image
from ...measure.limit.summary import Summary
from ...noise.synthesis import add_noise, add_noise_to_colours
from ...pipeline import carry_out
from ...progress import Progress, part_of
from ...result import Result
from ...settings import ResultType, Settings
from ..calibration import Camera, calibrate, camera_record
from ..formats import load_image
from ..masks import MaskFile
from ..recipes import record_of, versions
from ..scratch import Scratch, as_array
from .engines import Engine
from .resolve import BatchSettings, StoredNoise

Record = dict[str, Any]


@dataclass(frozen=True)
class Processed:
    """What a task made of one image.

    Attributes
    ----------
    record
        The request, with all that it left open filled in.
    remarks
        What a user would not expect of the result, besides the warnings in its record.
    unused_axes
        The letters of the axes of time or depth that a better result could use.
    """

    pixels: Any
    record: Record
    remarks: list[str] = field(default_factory=list)
    unused_axes: str = ""


class Task(ABC):
    """Turns an image into another of the same shape.

    Attributes
    ----------
    dtype
        The type of the results; None for that of each image.
    aids
        The files that the task reads, by their role. They are neither inputs nor replaced.
    stored_noise
        Where its noise model comes from, if from a file.
    """

    dtype: ResultType | None = None
    aids: Mapping[str, Path] = MappingProxyType({})
    stored_noise: StoredNoise | None = None

    @abstractmethod
    def request(self, image: Image | None = None) -> Record:
        """Return what is asked for, in general or of one image, without reading any pixel."""

    def for_images(self, images: Sequence[Image], is_series: bool) -> "Task":
        """Return the task for a file's images, or for a series that has gained a first axis T."""
        return self

    @abstractmethod
    def apply(self, image: Image, engine: Engine, scratch: Scratch, step: Progress) -> Processed:
        """Work on one image of a file."""


class Denoising(Task):
    """`run`, with the settings resolved for each image; a `summary` adds to each one's record."""

    def __init__(
        self,
        settings: BatchSettings,
        mask: MaskFile | None = None,
        camera: Camera | None = None,
        summary: Summary | None = None,
    ) -> None:
        self._settings, self._mask, self._camera = settings, mask, camera or {}
        self.dtype, self.stored_noise = settings.settings.dtype, settings.stored_noise
        files, self.summary = {"mask": mask, **self._camera}, summary
        self.aids = {role: one.path for role, one in files.items() if one and one.path}
        self._aid_records = camera_record(self._camera) | ({"mask": mask.record} if mask else {})

    def request(self, image: Image | None = None) -> Record:
        asked = self._settings.resolve(image).request if image else self._settings.request()
        return asked | self._aid_records

    def for_images(self, images: Sequence[Image], is_series: bool) -> "Denoising":
        settings = self._settings.for_images(images, is_series)
        return Denoising(settings, self._mask, self._camera, self.summary)

    def prepare(self, image: Image, scratch: Scratch) -> tuple[Image, Settings, Any, Calibration]:
        """Return a file's image ready for work, its settings, its mask and its calibration."""
        resolved = self._settings.resolve(image)
        # Unpacking a large file takes long, so whatever can be refused is refused first.
        layout = checked_layout(resolved.image, resolved.settings)
        mask = self._mask and self._mask.fit(layout, scratch)
        calibration = calibrate(self._camera, resolved.image, resolved.settings, scratch.checkpoint)
        return load_image(resolved.image, scratch), resolved.settings, mask, calibration

    def apply(self, image: Image, engine: Engine, scratch: Scratch, step: Progress) -> Processed:
        loaded, settings, mask, calibration = self.prepare(image, scratch)
        if is_lazy(loaded.pixels):
            start = time.perf_counter()
            result = carry_out(
                loaded, Plan.of(loaded, settings, mask=mask, calibration=calibration)
            )
            stored = _store(result.pixels, engine, scratch, step)
            made, has_noise = _record(replace(result, pixels=stored), self.summary, start, step)
        else:
            given = loaded, settings, None if mask is None else np.asarray(mask), calibration
            pixels, made, has_noise = engine.call(_denoise, *given, self.summary, step=step)
            stored = scratch.keep(pixels)
        is_unchanged = settings.noise is None and settings.method == "patch" and not has_noise
        is_unchanged &= not calibration
        # Only the result tells whether the network took part.
        request = {key: value for key, value in self.request(image).items() if key != "weights"}
        remarks = ["no noise was found in it, so its pixels are unchanged"] if is_unchanged else []
        resolved, unused = self._settings.resolve(image), ""
        layout = resolved.layout
        if settings.method == "patch" and layout.stack is None:
            channel = "" if layout.channel is None else loaded.axes[layout.channel]
            unused = "".join(loaded.stack_axes()).replace(channel, "")
        return Processed(stored, request | made, resolved.remarks + remarks, unused)


class AddingNoise(Task):
    """`add_noise`, which leaves transparency alone."""

    def __init__(self, **options: Any) -> None:
        # A bad option is the same mistake for every file, so it is met before the first.
        add_noise(np.eye(2), **options)
        self._options = {
            name: list(value) if isinstance(value, tuple) else value
            for name, value in options.items()
            if value is not None
        }

    def request(self, image: Image | None = None) -> Record:
        return versions() | {"add_noise": self._options}

    def apply(self, image: Image, engine: Engine, scratch: Scratch, step: Progress) -> Processed:
        options: Record = {"seed": secrets.randbits(32)} | self._options
        pixels = as_array(load_image(image, scratch).pixels)
        noisy = add_noise_to_colours(pixels, image.axis("S") if image.alpha else None, **options)
        return Processed(_store(noisy, engine, scratch, step), versions() | {"add_noise": options})


def _denoise(
    image: Image,
    settings: Settings,
    mask: Any,
    calibration: Calibration,
    summary: Summary | None,
    progress: Progress | None = None,
) -> tuple[Any, Record, bool]:
    """Return the pixels, their record, and whether there was noise.

    A cluster's worker calls this. A `Result` holds its source, which must not travel back.
    """
    start = time.perf_counter()
    plan = Plan.of(image, settings, mask=mask, calibration=calibration)
    result = carry_out(image, plan, progress=progress)
    return result.pixels, *_record(result, summary, start, part_of(progress, 0, 1))


def _record(
    result: Result, summary: Summary | None, start: float, step: Progress
) -> tuple[Record, bool]:
    result = result.audited()
    made, seconds = record_of(result), round(time.perf_counter() - start, 3)
    if summary is not None:
        made["evidence"] = summary.of(result, lambda _: step(1.0)) | {"seconds": seconds}
    return made, result.noise.has_noise


def _store(pixels: Any, engine: Engine, scratch: Scratch, step: Progress) -> Any:
    """Return a result in the scratch space; a lazy one is computed on its way there."""
    if not is_lazy(pixels):
        return scratch.keep(pixels)
    stored = scratch.zeros(pixels.shape, pixels.dtype)
    engine.store(pixels, stored, step)
    return stored

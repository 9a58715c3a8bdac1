"""What a batch can do to each image, and what it records of that."""

import secrets
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...arrays.plan import checked_layout
from ...checks import is_lazy
from ...image import Image
from ...noise.synthesis import add_noise, add_noise_to_colours
from ...pipeline import run
from ...progress import Progress
from ...settings import ResultType, Settings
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
    mask
        A file that the task reads, and that is therefore neither an input nor replaced.
    stored_noise
        Where its noise model comes from, if from a file.
    """

    dtype: ResultType | None = None
    mask: MaskFile | None = None
    stored_noise: StoredNoise | None = None

    @abstractmethod
    def request(self, image: Image | None = None) -> Record:
        """Return what is asked for, in general or of one image, without reading any pixel."""

    @abstractmethod
    def apply(self, image: Image, engine: Engine, scratch: Scratch, step: Progress) -> Processed:
        """Work on one image of a file."""


class Denoising(Task):
    """`run`, with the settings resolved for each image."""

    def __init__(self, settings: BatchSettings, mask: MaskFile | None = None) -> None:
        self._settings, self.mask = settings, mask
        self.dtype, self.stored_noise = settings.settings.dtype, settings.stored_noise

    def request(self, image: Image | None = None) -> Record:
        asked = self._settings.resolve(image).request if image else self._settings.request()
        return asked | ({"mask": self.mask.record} if self.mask else {})

    def apply(self, image: Image, engine: Engine, scratch: Scratch, step: Progress) -> Processed:
        resolved = self._settings.resolve(image)
        settings = resolved.settings
        # Unpacking a large file takes long, so whatever can be refused is refused first.
        layout = checked_layout(resolved.image, settings)
        mask = self.mask and self.mask.fit(layout, scratch)
        loaded = load_image(resolved.image, scratch)
        if is_lazy(loaded.pixels):
            pixels, made, is_unchanged = _denoise(loaded, settings, mask)
        else:
            mask = None if mask is None else np.asarray(mask)
            pixels, made, is_unchanged = engine.call(_denoise, loaded, settings, mask, step=step)
        # Only the result tells whether the network took part.
        request = {key: value for key, value in self.request(image).items() if key != "weights"}
        remarks = ["no noise was found in it, so its pixels are unchanged"] if is_unchanged else []
        unused = ""
        if settings.method == "patch" and layout.stack is None:
            channel = "" if layout.channel is None else loaded.axes[layout.channel]
            unused = "".join(loaded.stack_axes()).replace(channel, "")
        stored = _store(pixels, engine, scratch, step)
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
    image: Image, settings: Settings, mask: Any, progress: Progress | None = None
) -> tuple[Any, Record, bool]:
    """Return the pixels, their record, and whether they are unchanged for want of noise.

    A cluster's worker calls this. A `Result` holds its source, which must not travel back.
    """
    result = run(image, settings, mask=mask, progress=progress)
    is_measured = settings.noise is None and settings.method == "patch"
    return result.pixels, record_of(result), is_measured and not result.noise.has_noise


def _store(pixels: Any, engine: Engine, scratch: Scratch, step: Progress) -> Any:
    """Return a result in the scratch space; a lazy one is computed on its way there."""
    if not is_lazy(pixels):
        return scratch.keep(pixels)
    stored = scratch.zeros(pixels.shape, pixels.dtype)
    engine.store(pixels, stored, step)
    return stored

"""What a batch can do to each image, and what it records of that."""

import hashlib
import json
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from ...checks import is_lazy
from ...image import Image
from ...noise.model import NoiseModel, with_alpha
from ...noise.synthesis import add_noise, add_noise_to_colours
from ...progress import Progress
from ...settings import Settings
from ..axis_names import stack_axes_of
from ..doubts import find_doubts
from ..formats import load_image
from ..masks import MaskFile
from ..recipes import versions, weights_of
from ..scratch import IN_MEMORY_BYTES, Scratch, as_array, nbytes
from .choice import Choice, StoredNoise
from .engines import Engine

Record = dict[str, Any]

_UNSET = "not set"


class Task(Protocol):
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

    dtype: str | None
    mask: MaskFile | None
    stored_noise: StoredNoise | None

    def request(self, image: Image | None = None) -> Record:
        """Return what is asked for, in general or of one image, without reading any pixel."""

    def apply(
        self, image: Image, engine: Engine, scratch: Scratch, step: Progress
    ) -> tuple[Any, Record]:
        """Return the result, and the request with all that it left open filled in."""

    def remarks(self, image: Image, made: Record) -> list[str]:
        """Return what a user would not expect of the result that `made` is the record of."""

    def unused_axes(self, image: Image) -> str:
        """Return the letters of the axes of time or depth that a better result could use."""


class Denoising:
    """`denoise`, with the axes that each image states."""

    def __init__(self, choice: Choice, mask: MaskFile | None = None) -> None:
        self._choice = choice
        self.dtype, self.mask, self.stored_noise = choice.settings.dtype, mask, choice.stored_noise

    def request(self, image: Image | None = None) -> Record:
        return self._choice.request(image) | ({"mask": self.mask.record} if self.mask else {})

    def apply(
        self, image: Image, engine: Engine, scratch: Scratch, step: Progress
    ) -> tuple[Any, Record]:
        arrangement = self._choice.arrange(image)
        alpha = image.alpha and arrangement.settings.channel_axis == arrangement.axes.find("S")
        settings = arrangement.arranged_settings
        if nbytes(image) > IN_MEMORY_BYTES:
            _check_before_reading(arrangement.arrange(np.broadcast_to(0, image.shape)), settings)
        mask = self.mask and self.mask.fit(image.shape, arrangement, scratch)
        pixels = arrangement.arrange(load_image(image, scratch).pixels)
        if is_lazy(pixels):
            lazy, found = _denoise(pixels, settings, mask, alpha)
            result = scratch.zeros(image.shape, lazy.dtype)
            engine.store(arrangement.restore(lazy), result, step)
        else:
            mask = None if mask is None else np.asarray(mask)
            values, found = engine.call(_denoise, pixels, settings, mask, alpha, step=step)
            result = scratch.keep(arrangement.restore(values))
        made = self.request(image) | found
        if not weights_of(replace(settings, noise=NoiseModel.from_dict(found["noise"]))):
            made.pop("weights", None)
        return result, made

    def unused_axes(self, image: Image) -> str:
        arrangement = self._choice.arrange(image)
        settings = arrangement.settings
        if settings.method != "patch" or settings.stack_axis is not None:
            return ""
        channel = "" if settings.channel_axis is None else arrangement.axes[settings.channel_axis]
        return stack_axes_of(replace(image, axes=arrangement.axes)).replace(channel, "")

    def remarks(self, image: Image, made: Record) -> list[str]:
        found, arrangement = self._choice.remarks(image), self._choice.arrange(image)
        if arrangement.may_hide_channels(image.shape):
            found.append(
                f"it names no axes, so its planes were taken to be {image.shape[-1]} pixels wide; "
                f"if its last axis holds channels, use --axes {image.axes[:-3]}YXC"
            )
        noise, settings = NoiseModel.from_dict(made["noise"]), arrangement.settings
        if settings.noise is None and settings.method == "patch" and not noise.has_noise:
            found.append("no noise was found in it, so its pixels are unchanged")
        return found + doubts_of(made)


class AddingNoise:
    """`add_noise`, which leaves transparency alone."""

    dtype: str | None = None
    mask: MaskFile | None = None
    stored_noise: StoredNoise | None = None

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

    def apply(
        self, image: Image, engine: Engine, scratch: Scratch, step: Progress
    ) -> tuple[Any, Record]:
        options: Record = {"seed": secrets.randbits(32)} | self._options
        pixels = as_array(load_image(image, scratch).pixels)
        alpha_axis = image.axes.index("S") if image.alpha else None
        noisy = add_noise_to_colours(pixels, alpha_axis, **options)
        if is_lazy(noisy):
            result = scratch.zeros(image.shape, image.dtype)
            engine.store(noisy, result, step)
        else:
            result = scratch.keep(noisy)
        return result, versions() | {"add_noise": options}

    def remarks(self, image: Image, made: Record) -> list[str]:
        return []

    def unused_axes(self, image: Image) -> str:
        return ""


def digest_of(task: Task) -> str:
    """Return a name for what is asked, which all files of a run and of its reruns share."""
    asked = {key: value for key, value in task.request().items() if key not in versions()}
    return hashlib.sha256(json.dumps(asked, sort_keys=True).encode()).hexdigest()[:16]


def doubts_of(made: Record) -> list[str]:
    """Return what the self-check said of a result, as one remark or none."""
    return [f"warning: {' '.join(made['doubts'])}"] if made.get("doubts") else []


def differences(old: Sequence[Record], new: Sequence[Record]) -> list[str]:
    """Describe how two lists of requests, one for each image of a file, differ."""
    found = {}
    for earlier, later in zip(old, new, strict=True):
        before, after = _options(earlier), _options(later)
        # Version 1 had another default fusion, and a batch that it finished stays finished.
        if earlier.get("format_version") == 1 and after.get("fusion") == "learned":
            after["fusion"] = "gated"
        for name in before | after:
            was, now = before.get(name, _UNSET), after.get(name, _UNSET)
            if was != now and name == "mask":
                found[name] = (
                    "no mask" if was == _UNSET else "a mask" if now == _UNSET else "another mask"
                )
            elif was != now:
                found[name] = "another noise model" if name == "noise" else f"{name} was {was}"
    return list(found.values())


def _options(request: Mapping[str, Any]) -> Record:
    more = {name: request[name] for name in ("noise", "axes") if name in request}
    if mask := request.get("mask"):
        # A mask is the same under another name.
        more["mask"] = mask["digest"], mask["inverted"]
    return {**request.get("settings", {}), **request.get("add_noise", {}), **more}


def _check_before_reading(blank: Any, settings: Settings) -> None:
    from ...arrays.plan import checked_layout

    checked_layout(Image.of(blank), settings)


def _denoise(
    pixels: Any, settings: Settings, mask: Any, alpha: bool, progress: Progress | None = None
) -> tuple[Any, Record]:
    """Return the result, and what its record says of the noise."""
    from ...api import denoise, estimate_noise

    noise = settings.noise or estimate_noise(pixels, channel_axis=settings.channel_axis, mask=mask)
    # A model given for each channel is followed to the letter, so that a recipe repeats.
    if alpha and settings.channel_axis is not None and not (settings.noise and noise.channels):
        noise = with_alpha(noise, colours=pixels.shape[settings.channel_axis] - 1)
    keywords = replace(settings, noise=noise).keywords()
    result = denoise(pixels, **keywords, mask=mask, check=False, progress=progress)
    doubts = find_doubts(pixels, noise, settings.channel_axis, mask, alpha)
    return result, {"noise": noise.to_dict(), "doubts": list(doubts)}

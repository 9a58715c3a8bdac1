"""All that is settled before the first pixel is denoised."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..checks import Pixels, check_flag
from ..image import Image, is_data_array
from ..noise.calibration.sensor import Sensor
from ..noise.diagnostics.messages import Finding
from ..noise.model import NoiseModel, with_alpha
from ..settings import Settings
from .layout import Layout
from .rounding import result_type
from .survey.calibration import Calibration, Summed
from .survey.sample import Survey

#: ``method="global"`` holds several float copies of a whole plane, so its planes are limited.
GLOBAL_PIXEL_LIMIT = 2048 * 2048
#: Its cost per row grows with the cube of the rank, and its memory with the square.
GLOBAL_RANK_LIMIT = 128


@dataclass(frozen=True, eq=False)
class Plan:
    """What all tiles of one run share.

    Attributes
    ----------
    settings
        With the axes as numbers, and with the noise model.
    dtype
        The type of the result.
    mask
        The pixels that are data, in the shape of the image; None for all.
    findings
        What the self-check has against the noise model.
    sensors
        The camera's pixels in each channel, if there is a calibration.
    stages
        Also keep the sub-images' masks and fits, the impulses and the expected error.
    predict
        Fill pixels that are not finite with their prediction, as scoring needs. A normal run leaves
        them in place.
    """

    layout: Layout
    settings: Settings
    dtype: np.dtype[Any]
    mask: Pixels | None = None
    findings: tuple[Finding, ...] = ()
    sensors: tuple[Sensor, ...] = ()
    stages: bool = False
    predict: bool = False

    @classmethod
    def of(
        cls,
        image: Image,
        settings: Settings,
        *,
        mask: Pixels | None = None,
        dark: Pixels | Image | Summed | None = None,
        flat: Pixels | Image | Summed | None = None,
        sensors: tuple[Sensor, ...] = (),
        check: bool = True,
    ) -> "Plan":
        """Choose the axes, measure the camera and the noise unless they are given, and check."""
        layout = checked_layout(image, settings)
        mask, check = layout.check_mask(mask), check_flag("check", check)
        alpha = has_alpha(image, layout)
        frames = _frames(image, dark, "dark"), _frames(image, flat, "flat")
        survey = Survey(image.pixels, layout, mask, alpha, sensors)
        if calibration := Calibration.of(*frames, layout, alpha):
            sensors = survey.calibrate(calibration)
        noise = settings.noise or survey.estimate()
        findings = survey.check(noise) if check else ()
        if alpha:
            noise = with_alpha(noise, colours=layout.channels - 1)
        used = replace(
            settings, channel_axis=layout.channel, stack_axis=layout.stack_axis, noise=noise
        )
        return cls(layout, used, result_type(image.pixels, layout, used), mask, findings, sensors)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The `findings` as sentences."""
        return tuple(map(str, self.findings))

    @property
    def noise(self) -> NoiseModel:
        """The noise model."""
        assert self.settings.noise is not None
        return self.settings.noise


def has_alpha(image: Image, layout: Layout) -> bool:
    """Tell whether the last of the channels is an opacity."""
    return image.alpha and layout.channel == image.axes.find("S")


def _frames(image: Image, frames: Any, name: str) -> Image | Summed | None:
    """Return dark or flat frames as an image, with y and x in the order that `image` has them."""
    if frames is None or isinstance(frames, Summed):
        return frames
    if is_data_array(frames):
        own, dims = Image.of(frames, name).axes, list(frames.dims)
        if {"".join(filter("YX".count, axes)) for axes in (own, image.axes)} == {"YX", "XY"}:
            y, x = own.index("Y"), own.index("X")
            dims[y], dims[x] = dims[x], dims[y]
        frames = frames.transpose(*dims)
    return Image.of(frames, name)


def checked_layout(image: Image, settings: Settings) -> Layout:
    """Return the roles of the axes, and refuse settings that cannot work; no pixel is read."""
    layout = Layout.choose(image, settings)
    height, width = layout.plane
    if settings.method == "global" and height * width > GLOBAL_PIXEL_LIMIT:
        raise ValueError(
            f"method='global' takes planes of at most {GLOBAL_PIXEL_LIMIT:,} pixels, not "
            f"{height}×{width}; use method='patch', which has no limit, or crop the image"
        )
    largest = min(height, width, GLOBAL_RANK_LIMIT)
    if settings.rank is not None and settings.rank > largest:
        raise ValueError(
            f"rank={settings.rank} is too large for planes of {height}×{width} pixels; "
            f"use a rank of at most {largest}, or None"
        )
    wanted = np.dtype(settings.dtype or image.dtype)
    if wanted.kind != "f" and not np.can_cast(image.dtype, wanted):
        raise ValueError(
            f"dtype={settings.dtype!r} cannot hold the values of an image of {image.dtype.name}; "
            f"use {image.dtype.name!r}, 'float32' or None"
        )
    described = len(settings.noise.channels) if settings.noise else 0
    if described and described not in (layout.channels, layout.channels - image.alpha):
        raise ValueError(
            f"noise describes {described} channels, but an image of shape {layout.shape} "
            f"with channel_axis={layout.channel} has {layout.channels}"
        )
    return layout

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
from .layout import Layout, checked_layout, has_alpha
from .rounding import result_type
from .survey.calibration import Calibration, Summed
from .survey.sample import Survey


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

"""What goes into a run of the denoiser, and what comes out."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import api
from ...arrays.layout import Layout
from ...files.doubts import find_doubts
from ...noise.model import with_alpha
from ...noise.no_data import find_no_data
from ...settings import Settings
from ...slices import Region
from .compiling import ensure_compiled
from .job import Job
from .masks import Mask

# The longer side of the picture of the excluded area, at most.
_PICTURE_SIDE = 96


@dataclass(frozen=True)
class Input:
    """A layer's data and the settings for it, as read on the GUI thread."""

    levels: list[Any]
    rgb: bool
    settings: Settings
    mask: Mask | None = None

    @property
    def data(self) -> Any:
        """The data at full resolution."""
        return self.levels[0]

    @property
    def is_data(self) -> Any:
        """The `mask` of `denoise`; ask for it off the GUI thread."""
        return None if self.mask is None else self.mask.array

    @property
    def mask_record(self) -> dict[str, Any]:
        """What the record of a layer made from this says of the mask."""
        return {} if self.mask is None else {"mask": self.mask.record}

    def keywords(self, settings: Settings) -> dict[str, Any]:
        """Return the keywords of `denoise`, without the self-check: `examine` runs that once."""
        return settings.keywords() | {"mask": self.is_data, "check": False}


@dataclass(frozen=True, eq=False)
class Excluded:
    """The pixels of one channel of a plane that are no data: a small picture, and their share."""

    picture: NDArray[np.bool_]
    share: float


@dataclass(frozen=True)
class Findings:
    """Settings with their noise model, the doubts about it, and each channel's excluded area."""

    settings: Settings
    doubts: tuple[str, ...]
    excluded: tuple[Excluded, ...]


@dataclass(frozen=True)
class Outcome:
    """A finished run.

    `spans` holds the extremes of the input and of the result, from a sample if they are lazy.
    `seconds` is how long the denoising took; None for a lazy result, which is yet to be computed.
    """

    findings: Findings
    data: Any
    spans: tuple[tuple[float, float], tuple[float, float]]
    stages: api.Stages | None
    seconds: float | None

    @property
    def settings(self) -> Settings:
        """The settings, with the noise model that was used."""
        return self.findings.settings


def prepare(job: Job, given: Input) -> Settings:
    """Compile if need be, and return the settings with their noise model filled in."""
    ensure_compiled(job)
    noise = given.settings.noise
    if noise is None:
        job.say("Measuring the noise…")
        noise = api.estimate_noise(
            given.data, channel_axis=given.settings.channel_axis, mask=given.is_data
        )
    if given.rgb and given.data.shape[-1] == 4 and len(noise.channels) in (0, 3, 4):
        noise = with_alpha(noise, colours=3)
    return replace(given.settings, noise=noise)


def examine(job: Job, given: Input, plane: Region) -> Findings:
    """Do as `prepare` does, check the noise model, and find what is no data in `plane`."""
    settings = prepare(job, given)
    assert settings.noise is not None
    job.say("Checking the noise…")
    axis, alpha = settings.channel_axis, given.rgb and given.data.shape[-1] == 4
    doubts = find_doubts(given.data, settings.noise, axis, given.is_data, alpha)
    layout = Layout.of(given.data.shape, axis)
    volume = layout.to_volume(np.asarray(given.data[plane]))
    blank = np.stack([find_no_data(channel) for channel in volume]) | ~np.isfinite(volume)
    if given.mask is not None:
        blank |= ~layout.to_volume(np.asarray(layout.check_mask(given.is_data)[plane]))
    return Findings(settings, doubts, tuple(_excluded(one) for one in blank[:, 0]))


def _excluded(blank: NDArray[np.bool_]) -> Excluded:
    picture, step = blank, -(-max(blank.shape) // _PICTURE_SIDE)
    for axis, length in enumerate(blank.shape):
        # Any excluded pixel marks its block, so that thin text does not vanish.
        picture = np.logical_or.reduceat(picture, np.arange(0, length, step), axis)
    return Excluded(picture, float(blank.mean()))

"""What goes into a run of the denoiser, and what comes out."""

from dataclasses import dataclass, replace
from typing import Any

from ... import api
from ...noise.model import with_alpha
from ...settings import Settings
from .compiling import ensure_compiled
from .job import Job


@dataclass(frozen=True)
class Input:
    """A layer's data and the settings for it, as read on the GUI thread."""

    levels: list[Any]
    rgb: bool
    settings: Settings

    @property
    def data(self) -> Any:
        """The data at full resolution."""
        return self.levels[0]


@dataclass(frozen=True)
class Outcome:
    """A finished run.

    `spans` holds the extremes of the input and of the result, from a sample if they are lazy.
    `seconds` is how long the denoising took; None for a lazy result, which is yet to be computed.
    """

    settings: Settings
    data: Any
    spans: tuple[tuple[float, float], tuple[float, float]]
    stages: api.Stages | None
    seconds: float | None


def prepare(job: Job, given: Input) -> Settings:
    """Compile if need be, and return the settings with their noise model filled in."""
    ensure_compiled(job)
    noise = given.settings.noise
    if noise is None:
        job.say("Measuring the noise…")
        noise = api.estimate_noise(given.data, channel_axis=given.settings.channel_axis)
    if given.rgb and given.data.shape[-1] == 4 and len(noise.channels) in (0, 3, 4):
        noise = with_alpha(noise, colours=3)
    return replace(given.settings, noise=noise)

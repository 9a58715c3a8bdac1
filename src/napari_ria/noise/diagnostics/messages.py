"""What the self-check says when a noise model does not fit an image, or a result its input."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass


class NoiseModelWarning(UserWarning):
    """The noise model does not fit the image, so the result may keep noise or lose detail."""


@dataclass(frozen=True)
class Finding:
    """One warning, and the `channels` that it is about; none stands for all."""

    message: str
    channels: tuple[int, ...] = ()

    def concerns(self, channel: int) -> bool:
        """Tell whether the warning holds for this channel."""
        return not self.channels or channel in self.channels

    def __str__(self) -> str:
        if not self.channels:
            return self.message
        which = ", ".join(map(str, self.channels))
        return f"Channel{'s' * (len(self.channels) > 1)} {which}: {self.message}"


def about_channels(found: Sequence[Iterable[str]]) -> tuple[Finding, ...]:
    """Return the warnings of all channels, each once."""
    channels: dict[str, list[int]] = {}
    for index, messages in enumerate(found):
        for message in messages:
            channels.setdefault(message, []).append(index)
    return tuple(
        Finding(message, () if len(which) == len(found) else tuple(which))
        for message, which in channels.items()
    )


_MEASURE = "If the noise model was given or comes from a recipe, let it be measured instead"

TOO_LITTLE = (
    "The image has more noise than the model says, so some will stay. "
    f"{_MEASURE}; otherwise raise the strength."
)
TOO_MUCH = (
    "The image has less noise than the model says, so fine detail may be lost. "
    f"{_MEASURE}; otherwise lower the strength."
)
UNEVEN = (
    "The noise is stronger than the model says in some parts and weaker in others, as after "
    f"stitching or a change of contrast. {_MEASURE}; otherwise denoise the raw frames."
)
CORRELATED = (
    "Neighbouring pixels share their noise in a way that the model lacks, so it will stay as a "
    f"fine texture. {_MEASURE}."
)
PERHAPS_CORRELATED = (
    "A fine, even texture covers the image, and it cannot be told whether that is the specimen or "
    "noise that was smoothed, enlarged or compressed. It is kept. If it is noise, denoise the raw "
    "frame, or denoise an empty field from the same camera and use that result as the recipe."
)
NOT_CORRELATED = (
    "The model has noise that neighbouring pixels share, but the image does not, so detail may be "
    f"lost and grain kept. {_MEASURE}."
)
SMOOTH = (
    "No noise was found from pixel to pixel, but there is a coarser grain, as in an image that was "
    "smoothed, enlarged or compressed. It is kept; denoise the raw frame instead."
)
IMPULSES = f"The image has salt, pepper or other outliers that the model lacks. {_MEASURE}."
NO_STRIPES = (
    "The model has offsets of rows or columns that the image lacks, so straight lines may fade. "
    f"{_MEASURE}."
)
STRIPES = (
    f"The rows or columns have offsets that the model lacks, so stripes will stay. {_MEASURE}."
)
FIXED_PATTERN = (
    "{:.0%} of the noise is the same in every frame. The model lacks this fixed pattern, so it "
    f"will stay. {_MEASURE}."
)
LAG = (
    "Neighbouring frames share their noise, as after a running average. The model lacks this, so "
    f"some noise will stay. {_MEASURE}."
)
NO_LAG = (
    "The model has noise that neighbouring frames share, but the image does not, so the result may "
    f"flicker. {_MEASURE}."
)
NOISE_LEFT = (
    "An even grain about {} pixels wide covers the image, and {:.0%} of it is still there. If it "
    "is noise, denoise the raw frame from before any filter, or bin the image first."
)

"""From the letters of a file's axes to the axis numbers that the denoiser takes."""

from dataclasses import dataclass, replace
from typing import Any

from ..axes import are_letters, channel_axis_of
from ..image import Image
from ..settings import Settings
from .scratch import as_array

# What a file calls an axis that it knows nothing about.
_UNNAMED = frozenset("IQ")
# A last axis up to this long is likelier to hold channels than to be the width of a picture.
_FEW_CHANNELS = 8


@dataclass(frozen=True)
class Arrangement:
    """How one image meets the denoiser, which wants its plane last.

    Attributes
    ----------
    axes, settings
        The letters of the image's axes, and the settings numbered by them.
    order
        The image's axes in the order that the denoiser needs; nearly always their own.
    """

    axes: str
    settings: Settings
    order: tuple[int, ...]

    @classmethod
    def of(
        cls, image: Image, settings: Settings, axes: str | None, match_along: str | None = None
    ) -> "Arrangement":
        """Lay out `image`, with `axes` in place of its own letters if they are given."""
        letters = letters_of(image, axes and check_axes(axes))
        settings = _settings_for(letters, settings, match_along and match_along.upper())
        order = range(len(letters))
        plane = [axis for axis in order if letters[axis] in "YX"]
        rest = [axis for axis in order if axis != settings.channel_axis]
        # Where the user's numbers contradict a file's guess at Y and X, the numbers decide.
        contradicted = settings.channel_axis in plane or settings.stack_axis in plane
        if len(plane) != 2 or plane == rest[-2:] or contradicted:
            return cls(letters, settings, tuple(order))
        return cls(letters, settings, (*(axis for axis in order if axis not in plane), *plane))

    @property
    def arranged_settings(self) -> Settings:
        """The settings for what `arrange` returns."""
        channel, stack = (
            None if axis is None else self.order.index(axis)
            for axis in (self.settings.channel_axis, self.settings.stack_axis)
        )
        return replace(self.settings, channel_axis=channel, stack_axis=stack)

    def may_hide_channels(self, shape: tuple[int, ...]) -> bool:
        """Tell whether the X of a file that names no axes looks more like its channels."""
        is_guess = self.axes[-3:-2] in _UNNAMED and self.axes.endswith("YX")
        is_open = self.settings.channel_axis is None
        return is_guess and is_open and shape[-1] <= _FEW_CHANNELS < min(shape[-3:-1])

    def arrange(self, pixels: Any) -> Any:
        """Return the image's pixels with the plane last."""
        is_arranged = list(self.order) == sorted(self.order)
        return pixels if is_arranged else as_array(pixels).transpose(self.order)

    def restore(self, result: Any) -> Any:
        """Undo `arrange` on a numpy or dask array."""
        return result.transpose([self.order.index(axis) for axis in sorted(self.order)])


def check_axes(axes: str) -> str:
    """Return `axes` in capitals, if they could describe an image."""
    letters = axes.upper()
    named = [letter for letter in letters if letter not in _UNNAMED]
    if not (are_letters(letters) and {"X", "Y"} <= set(named) and len(set(named)) == len(named)):
        raise ValueError(
            f"axes must be one letter for each axis, with Y and X and no repeat, such as 'TCYX', "
            f"not {axes!r}"
        )
    return letters


def letters_of(image: Image, override: str | None) -> str:
    """Return the letters of the image's axes: its own, or the user's."""
    if override is not None and len(override) != len(image.shape):
        raise ValueError(
            f"axes {override!r} name {len(override)} axes, but its shape is {image.shape} "
            f"(stored as {image.axes})"
        )
    return override or image.axes


def _settings_for(axes: str, settings: Settings, match_along: str | None) -> Settings:
    """Return `settings` with the channel and stack axes of an image whose axes are `axes`."""
    channel, stack = settings.channel_axis, settings.stack_axis
    if match_along is not None:
        if axes.count(match_along) != 1:
            raise ValueError(
                f"it has no single axis {match_along} to match along: its axes are {axes}; "
                "name them with --axes"
            )
        stack = axes.index(match_along)
    if channel is None and (found := channel_axis_of(axes)) is not None:
        # One model and no channel axis is the record of channels denoised as separate planes.
        as_planes = settings.noise is not None and not settings.noise.channels
        if found > axes.find("Y") >= 0 or not (as_planes or stack in (found, found - len(axes))):
            channel = found
    for name, axis in (("channel_axis", channel), ("stack_axis", stack)):
        if axis is None:
            continue
        if not -len(axes) <= axis < len(axes):
            raise ValueError(f"{name}={axis} is none of its {len(axes)} axes, {axes}")
        if axes[axis] in "YX" and not _UNNAMED & set(axes):
            raise ValueError(
                f"{name}={axis} is {axes[axis]} of its axes {axes}; choose another, or correct "
                "the letters with --axes"
            )
    return replace(
        settings,
        channel_axis=None if channel is None else channel % len(axes),
        stack_axis=None if stack is None else stack % len(axes),
    )

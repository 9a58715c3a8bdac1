"""Finding an image's channel and stack axes by their names, also from those of another image."""

from dataclasses import replace
from typing import Literal

from ..image.axes import STACK_AXES, channel_axis_of, letter_named
from ..settings import AUTO, Axis, Settings

#: The fields of `Settings` that hold an axis.
AxisOption = Literal["stack_axis", "channel_axis"]
AXIS_OPTIONS: tuple[AxisOption, ...] = ("stack_axis", "channel_axis")

#: What naming such an axis gains.
GAIN = "Denoising the planes together removes more noise where they are alike."

_CHANNELS = "SC"


def plain_letters(axes: str) -> str:
    """Return `axes` in capitals, with Q for every axis that has no name."""
    return axes.upper().replace("I", "Q")


def axes_in_words(letters: str) -> str:
    """Return what the axes of these `letters` hold, such as "time and depth"."""
    return " and ".join(STACK_AXES[letter] for letter in letters)


def map_axes(settings: Settings, old: str, new: str) -> Settings:
    """Renumber `settings`, whose axes count in the letters `old`, for the letters `new`.

    An axis that `new` lacks becomes None. One without a name has only its place to go by, and
    raises ValueError where that leaves a choice.

    Examples
    --------
    >>> moved = map_axes(Settings(channel_axis=0), "CYX", "ZCYX")
    >>> moved.channel_axis, map_axes(moved, "ZCYX", "ZYX").channel_axis
    (1, None)
    """
    old, new = plain_letters(old), plain_letters(new)
    was_channel = axis_in(old, "channel_axis", settings.channel_axis)
    was_stack = axis_in(old, "stack_axis", settings.stack_axis)
    if old == new:
        return settings
    if was_channel is not None:
        channel = _channel_in(new, old, was_channel)
    else:
        # Channels that were there and not set apart stay so, as do those under one given model.
        is_open = channel_axis_of(old) is None and settings.noise is None
        channel = channel_axis_of(new) if is_open else None
    if settings.stack_axis == AUTO:
        return replace(settings, channel_axis=channel)
    stack = None if was_stack is None else _stack_in(new, channel, old, was_channel, was_stack)
    return replace(settings, channel_axis=channel, stack_axis=None if stack == channel else stack)


def axis_in(axes: str, name: AxisOption, axis: Axis | None) -> int | None:
    """Return the place of a recipe's axis among its letters; errors call the axis `name`."""
    if axis == AUTO and name == "stack_axis":
        return None
    if isinstance(axis, str):
        if axes.count(letter := letter_named(axis)) != 1:
            raise ValueError(f"{name}={axis!r} is none of the recipe's axes, {axes}")
        return axes.index(letter)
    if axis is not None and not -len(axes) <= axis < len(axes):
        raise ValueError(f"{name}={axis} is none of the recipe's {len(axes)} axes, {axes}")
    return None if axis is None else axis % len(axes)


def _channel_in(new: str, old: str, was: int) -> int | None:
    letter, own = old[was], channel_axis_of(new)
    is_named = letter not in "QYX"
    # Channels that one file held under Z are not in the Z of a file that has a C.
    if is_named and letter in new and (letter in _CHANNELS or own is None):
        return new.index(letter)
    if is_named or own is not None or "Q" not in new:
        return own
    if len(new) == len(old) and new[was] == "Q":
        return was
    raise _unclear("channel axis", old, was, new)


def _stack_in(
    new: str, channel: int | None, old: str, was_channel: int | None, was: int
) -> int | None:
    if old[was] not in "QYX":
        if old[was] in new:
            return new.index(old[was])
        # Unnamed planes that prove to have nothing in common are denoised apart all the same.
        return was if len(new) == len(old) and new[was] == "Q" else None
    before, after = (
        [axis for axis, letter in enumerate(axes) if letter not in "YX" and axis != taken]
        for axes, taken in ((old, was_channel), (new, channel))
    )
    after = [axis for axis in after if new[axis] not in _CHANNELS]
    if not after:
        return None
    if was in before and len(before) == len(after):
        return after[before.index(was)]
    raise _unclear("stack axis", old, was, new)


def _unclear(what: str, old: str, was: int, new: str) -> ValueError:
    return ValueError(
        f"the recipe's {what} is axis {was} of {old}, which has no name to find it by among this "
        f"image's axes, {new}; choose the {what} yourself"
    )

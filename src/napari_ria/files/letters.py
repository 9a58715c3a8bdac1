"""Carrying a channel axis and a stack axis from one image to another, by their letters."""

from dataclasses import replace

from ..settings import Settings

_CHANNELS = "SC"


def plain_letters(axes: str) -> str:
    """Return `axes` in capitals, with Q for every axis that has no name."""
    return axes.upper().replace("I", "Q")


def channel_axis_of(axes: str) -> int | None:
    """Return the axis of colour samples or else of channels, if there is one."""
    return next((axes.index(letter) for letter in _CHANNELS if letter in axes), None)


def carry_axes(settings: Settings, old: str, new: str) -> Settings:
    """Renumber `settings`, whose axes count in the letters `old`, for the letters `new`.

    An axis that `new` lacks becomes None. One without a name has only its place to go by, and
    raises ValueError where that leaves a choice.

    Examples
    --------
    >>> moved = carry_axes(Settings(channel_axis=0), "CYX", "ZCYX")
    >>> moved.channel_axis, carry_axes(moved, "ZCYX", "ZYX").channel_axis
    (1, None)
    """
    old, new = plain_letters(old), plain_letters(new)
    was_channel = _within(old, "channel_axis", settings.channel_axis)
    was_stack = _within(old, "stack_axis", settings.stack_axis)
    if old == new:
        return settings
    if was_channel is not None:
        channel = _channel_in(new, old, was_channel)
    else:
        # Channels that were there and not set apart stay so, as do those under one given model.
        is_open = channel_axis_of(old) is None and settings.noise is None
        channel = channel_axis_of(new) if is_open else None
    stack = None if was_stack is None else _stack_in(new, channel, old, was_channel, was_stack)
    return replace(settings, channel_axis=channel, stack_axis=None if stack == channel else stack)


def _within(axes: str, name: str, axis: int | None) -> int | None:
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

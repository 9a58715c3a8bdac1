"""The axes in a record: numbers that count in the letters of the image that it was made on."""

from dataclasses import replace

from ..image.axes import UNNAMED, channel_axis_of, letter_named
from ..settings import AUTO, Axis, Settings

#: As an axis in a batch, where None leaves the choice to each file: there is to be no such axis.
NONE = "none"

_NO_NAME = "QYX"


def letters_to_store(axes: str) -> str:
    """Return `axes` in capitals, with Q for every axis that has no name."""
    return axes.upper().replace("I", "Q")


def axes_as_numbers(settings: Settings, axes: str | None) -> tuple[Settings, str | None]:
    """Return `settings` with a number for each axis that is named, and the letters it counts in.

    Without `axes`, named axes count in a list of their own letters.
    """
    given = [
        axis
        for axis in (settings.stack_axis, settings.channel_axis)
        if axis not in (None, AUTO, NONE)
    ]
    if not axes and all(isinstance(axis, str) for axis in given):
        axes = "".join(letter_named(str(axis)) for axis in given)
    letters = letters_to_store(axes or "")

    def number(axis: Axis | None) -> Axis | None:
        if not isinstance(axis, str) or axis in (AUTO, NONE):
            return axis
        if (letter := letter_named(axis)) in UNNAMED or letters.count(letter) != 1:
            raise ValueError(
                f"the axis {axis!r} cannot be saved by its name; give its number, or the letters "
                "of the image as axes, such as axes='TCYX'"
            )
        return letters.index(letter)

    channel, stack = number(settings.channel_axis), number(settings.stack_axis)
    return replace(settings, channel_axis=channel, stack_axis=stack), letters or None


def axes_for_image(settings: Settings, old: str | None, new: str) -> Settings:
    """Return `settings`, whose axes count in the letters `old`, for an image with those of `new`.

    An axis is given by its letter, and becomes None if `new` lacks it. One without a name has only
    its place to go by, and raises ValueError where that leaves a choice. Without `old`, numbers
    stay as they are.

    Examples
    --------
    >>> stored = Settings(channel_axis=0)
    >>> [axes_for_image(stored, "CYX", new).channel_axis for new in ("ZCYX", "YX")]
    ['C', None]
    """
    new = letters_to_store(new)
    channel, stack = (
        None if axis == NONE else axis for axis in (settings.channel_axis, settings.stack_axis)
    )
    if old is not None:
        was_channel = _place(old, "channel_axis", channel)
        channel = None if was_channel is None else _channel_in(new, old, was_channel)
        if stack != AUTO and (was := _place(old, "stack_axis", stack)) is not None:
            taken = channel_axis_of(new) if channel is None else channel
            stack = _stack_in(new, taken, old, was_channel, was)
            stack = None if stack is not None and stack == channel else stack
        channel, stack = (_by_letter(new, axis) for axis in (channel, stack))
    return replace(settings, channel_axis=channel, stack_axis=stack)


def _by_letter(axes: str, axis: Axis | None) -> Axis | None:
    if isinstance(axis, int) and axes[axis] not in _NO_NAME and axes.count(axes[axis]) == 1:
        return axes[axis]
    return axis


def _place(axes: str, name: str, axis: Axis | None) -> int | None:
    if isinstance(axis, str):
        if axes.count(letter := letter_named(axis)) != 1:
            raise ValueError(f"{name}={axis!r} is none of the recipe's axes, {axes}")
        return axes.index(letter)
    if axis is not None and not -len(axes) <= axis < len(axes):
        raise ValueError(f"{name}={axis} is none of the recipe's {len(axes)} axes, {axes}")
    return None if axis is None else axis % len(axes)


def _channel_in(new: str, old: str, was: int) -> int | None:
    if old == new:
        return was
    letter, own = old[was], channel_axis_of(new)
    is_named = letter not in _NO_NAME
    # Channels that one file held under Z are not in the Z of a file that has a C.
    if is_named and letter in new and (letter in "SC" or own is None):
        return new.index(letter)
    if is_named or own is not None or "Q" not in new:
        return own
    if len(new) == len(old) and new[was] == "Q":
        return was
    raise _unclear("channel axis", old, was, new)


def _stack_in(
    new: str, channel: int | None, old: str, was_channel: int | None, was: int
) -> int | None:
    if old == new:
        return was
    if old[was] not in _NO_NAME:
        if old[was] in new:
            return new.index(old[was])
        # Unnamed planes that prove to have nothing in common are denoised apart all the same.
        return was if len(new) == len(old) and new[was] == "Q" else None
    before = [at for at, letter in enumerate(old) if letter not in "YX" and at != was_channel]
    after = [at for at, letter in enumerate(new) if letter not in "YXSC" and at != channel]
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

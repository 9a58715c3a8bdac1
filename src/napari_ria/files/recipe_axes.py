"""Finding the axes of a recipe, which has the `old` letters, in an image with `new` ones."""

from ..image.axes import STACK_AXES, channel_axis_of, letter_named, same_axis
from ..settings import AUTO, Axis


def place_of(axis: Axis, axes: str) -> int:
    """Return the place of an axis among a record's letters."""
    if isinstance(axis, int):
        if not -len(axes) <= axis < len(axes):
            raise ValueError(f"the axis {axis} is none of the recipe's {len(axes)} axes, {axes}")
        return axis % len(axes)
    if (letter := letter_named(axis)) == "Q" or axes.count(letter) != 1:
        raise ValueError(
            f"the axis {axis!r} cannot be saved by its name; give its number, or the letters of "
            "the image as axes, such as axes='TCYX'"
        )
    return axes.index(letter)


def channel_axis_in(new: str, old: str, at: int) -> Axis | None:
    """Return the axis that holds the channels, which the recipe has at the place `at`."""
    found, own = same_axis(at, old, new), channel_axis_of(new)
    # Channels that one file held under Z are not in the Z of a file that has a C.
    if own is not None and old != new and found not in ("C", "S"):
        return new[own]
    if old[at] not in "QYX":
        return found if isinstance(found, str) else None
    return _unless_unclear(found, "channel axis", old, new)


def stack_axis_in(new: str, old: str, at: int) -> Axis | None:
    """Return the axis to stack along, which the recipe has at the place `at`."""
    if (found := same_axis(at, old, new)) is not None or old[at] not in "QYX":
        return found
    return AUTO if STACK_AXES.keys() & set(new) else _unless_unclear(None, "stack axis", old, new)


def _unless_unclear(found: Axis | None, what: str, old: str, new: str) -> Axis | None:
    if found is None and "Q" in new:
        raise ValueError(
            f"the recipe's {what} has no name in {old} to find it by among this image's axes, "
            f"{new}; choose the {what} yourself"
        )
    return found

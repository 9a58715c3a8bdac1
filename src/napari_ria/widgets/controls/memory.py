"""What a widget was set to when its dock was closed: napari builds a new one the next time."""

from collections.abc import Sequence
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from magicgui.widgets import ComboBox
from magicgui.widgets.bases import ValueWidget
from napari import Viewer

from ..layers.images import unwrapped

Control = ValueWidget[Any]
_Notes = TypeVar("_Notes")

_memories: WeakKeyDictionary[Viewer, dict[object, Any]] = WeakKeyDictionary()


def remembered(viewer: Viewer, kind: type[_Notes], title: str = "") -> _Notes:
    """Return the one `kind()` of this `title`, which lasts as long as its viewer."""
    notes: _Notes = _memories.setdefault(unwrapped(viewer), {}).setdefault((kind, title), kind())
    return notes


def values_of(controls: Sequence[Control]) -> list[object]:
    """Return what `controls` are set to; a layer is noted by its id, so that it can be freed."""
    return [_noted(control.value) for control in controls]


def restore(controls: Sequence[Control], values: Sequence[object]) -> None:
    """Set `controls` to their `values_of`, in order; a choice that is gone is passed over."""
    for control, value in zip(controls, values, strict=False):
        if not isinstance(control, ComboBox):
            control.value = value
        elif found := [choice for choice in control.choices if _noted(choice) == value]:
            control.value = found[0]


def _noted(value: object) -> object:
    return getattr(value, "unique_id", value)

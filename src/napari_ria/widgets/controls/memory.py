"""What a widget was set to when its dock was closed: napari builds a new one the next time."""

from collections.abc import Sequence
from typing import Any
from weakref import WeakKeyDictionary

from magicgui.widgets import ComboBox

from ..layers.images import unwrapped

_memories: WeakKeyDictionary[Any, dict[str, dict[str, Any]]] = WeakKeyDictionary()


def memory_of(viewer: Any, title: str) -> dict[str, Any]:
    """Return the notes of the widget called `title`, which last as long as its viewer."""
    return _memories.setdefault(unwrapped(viewer), {}).setdefault(title, {})


def values_of(controls: Sequence[Any]) -> list[Any]:
    """Return what `controls` are set to; a layer is noted by its id, so that it can be freed."""
    return [_noted(control.value) for control in controls]


def restore(controls: Sequence[Any], values: Sequence[Any]) -> None:
    """Set `controls` to their `values_of`, in order; a choice that is gone is passed over."""
    for control, value in zip(controls, values, strict=False):
        if not isinstance(control, ComboBox):
            control.value = value
        elif found := [choice for choice in control.choices if _noted(choice) == value]:
            control.value = found[0]


def _noted(value: Any) -> Any:
    return getattr(value, "unique_id", value)

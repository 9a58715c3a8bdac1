"""Working on all the image layers that are selected, such as the channels of a composite."""

from typing import Any

from psygnal import Signal

from ..layers.images import full_data, image_layers
from .base import LayerWidget
from .fields import Note

# Names beyond these are only counted.
_MOST_NAMED = 5


class SelectedLayers:
    """The image of `owner`, and the layers that were selected with it.

    As with that image, selecting only results changes nothing, so a run can be repeated.
    """

    changed = Signal()

    def __init__(self, owner: LayerWidget) -> None:
        self._owner = owner
        self._ids: set[Any] = set()
        self.note = Note(tooltip="Select one layer, or choose it above, to work on it alone.")
        owner.subscribe(owner.viewer.layers.selection.events.changed, self.read)
        owner.image.changed.connect(self._on_picked)
        owner.image.native.activated.connect(lambda _: self._on_picked())

    @property
    def layers(self) -> list[Any]:
        """The layers to work on, lowest first."""
        first = self._owner.layer
        if first is None or first.unique_id not in self._ids:
            return [] if first is None else [first]
        return [layer for layer in self._owner.viewer.layers if layer.unique_id in self._ids]

    def read(self) -> None:
        """Take the viewer's selection, if it holds any input."""
        owner = self._owner
        selected = owner.viewer.layers.selection
        found = [
            layer
            for layer in image_layers(owner.viewer)
            if layer in selected and owner.follows(layer) and full_data(layer).dtype != bool
        ]
        if found and not owner.is_holding:
            self._ids = {layer.unique_id for layer in found}
            if len(found) > 1 and owner.layer not in found:
                owner.choose(found[0])
            self.changed.emit()

    def describe(self) -> None:
        """Name the other layers in `note`."""
        names = [layer.name for layer in self.layers[::-1] if layer is not self._owner.layer]
        more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
        self.note.say(f"Also selected: {', '.join(names[:_MOST_NAMED])}{more}." if names else "")

    def _on_picked(self) -> None:
        self._ids = set()
        self.changed.emit()

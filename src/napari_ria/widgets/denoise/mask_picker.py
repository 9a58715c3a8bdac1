"""Choosing a Labels or Shapes layer as the mask, and following its edits."""

from typing import Any

from magicgui.widgets import CheckBox, ComboBox
from psygnal import Signal
from qtpy.QtCore import QTimer

from ..controls.base import LayerWidget
from ..controls.fields import set_choices
from ..jobs.masks import Mask
from ..layers.markings import marking_layers, read_mask

# magicgui takes None for "nothing chosen yet", so it cannot be a choice.
_NO_MASK = ""
_PLACEMENT = ("scale", "translate", "rotate", "shear", "affine")
# Painting and dragging send a stream of events; only a pause in them reads the layer.
_SETTLE_MS = 100


class MaskPicker:
    """Offers each labels and shapes layer as the mask of its `owner`'s image."""

    #: Other pixels are now data.
    changed = Signal()

    def __init__(self, owner: LayerWidget) -> None:
        self._owner = owner
        self.choice = ComboBox(
            label="Mask",
            tooltip="A labels or shapes layer that says which pixels are data. The others are "
            "copied unchanged. Padding and burnt-in text are found without one.",
        )
        self.role = ComboBox(
            label="Marked area",
            choices=[("is left out", True), ("is the only part denoised", False)],
            tooltip="What becomes of the pixels that are painted, or lie inside a shape.",
        )
        self.every_plane = CheckBox(
            text="Same on every plane",
            tooltip="Ticked, what is marked on any plane holds for all of them.",
        )
        self.controls = [self.choice, self.role, self.every_plane]
        self._mask: Mask | None = None
        self._followed: tuple[Any, Any] = (None, None)
        self._events: list[tuple[Any, Any]] = []
        self._point = owner.viewer.dims.point
        self._timer = QTimer(owner.native)
        self._timer.setSingleShot(True)
        self._timer.setInterval(_SETTLE_MS)
        self._timer.timeout.connect(self._catch_up)
        self.choice.changed.connect(self.offer)
        self.role.changed.connect(self._catch_up)
        self.every_plane.changed.connect(self._catch_up)

    @property
    def layer(self) -> Any:
        """The chosen layer, or None."""
        return None if isinstance(self.choice.value, str) else self.choice.value

    def offer(self) -> None:
        """List the layers under their present names, and follow the chosen one."""
        owner, chosen = self._owner, self.layer
        layers = marking_layers(owner.viewer)
        if chosen is not None and chosen not in layers:
            owner.status.say(f"The mask {chosen.name} was removed, so none is used.")
        choices = [("none", _NO_MASK), *((layer.name, layer) for layer in layers)]
        set_choices(self.choice, choices, _NO_MASK if chosen is None else chosen)
        marking, image = self.layer, owner.layer
        self.role.visible = marking is not None
        self.every_plane.visible = all(one is not None and one.ndim > 2 for one in (marking, image))
        if (marking, image) == self._followed:
            return
        for event, callback in self._events:
            owner.unsubscribe(event, callback)
        self._followed, self._events = (marking, image), []
        if marking is not None and image is not None:
            events = [getattr(one.events, name) for one in (marking, image) for name in _PLACEMENT]
            events += [marking.events.data, image.events.data]
            events += [
                getattr(marking.events, n) for n in ("paint", "edge_width") if n in marking.events
            ]
            self._events = [(event, self._on_edited) for event in events]
            self._events.append((marking.events.set_data, self._on_redrawn))
        for event, callback in self._events:
            owner.subscribe(event, callback)
        self._catch_up()
        owner.refresh()

    def read(self, afresh: bool = True) -> Mask | None:
        """Return the mask; `afresh` also notices edits of which the layer sent no word."""
        before, edited = self._mask, self._timer.isActive()
        if before is not None and before.digest and not (afresh or edited):
            return before
        self._timer.stop()
        marking, image = self.layer, self._owner.layer
        self._mask = None
        if marking is not None and image is not None:
            self._mask = read_mask(marking, image, self.role.value, self.every_plane.value)
        if _contents(before) != _contents(self._mask):
            self.changed.emit()
        return self._mask

    def read_for(self, image: Any, afresh: bool = True) -> Mask | None:
        """Return the mask as it lies on `image`, which need not be the owner's."""
        if image is self._owner.layer:
            return self.read(afresh)
        if self.layer is None:
            return None
        return read_mask(self.layer, image, self.role.value, self.every_plane.value)

    def _catch_up(self) -> None:
        self._owner.attempt(self.read)

    def _on_edited(self) -> None:
        if self._mask is not None and not self._mask.digest:
            # With no digest to compare, any edit counts as a change.
            self._mask = None
        self._timer.start()

    def _on_redrawn(self) -> None:
        """Notice undo and redo, which only redraw the layer; so does a move of the sliders."""
        point, self._point = self._point, self._owner.viewer.dims.point
        if point == self._point:
            self._timer.start()


def _contents(mask: Mask | None) -> object:
    return mask and (mask.shape, mask.digest or mask.name, mask.left_out)

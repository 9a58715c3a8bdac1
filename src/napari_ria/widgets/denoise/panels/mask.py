"""Choosing a Labels or Shapes layer as the mask, and following its edits."""

from typing import Any

from magicgui.widgets import CheckBox, ComboBox

from ...controls.base import LayerWidget
from ...controls.fields import NO_LAYER, debounce_timer, set_choices
from ...layers.masks import mask_layers
from ..state import DenoiseState

_PLACEMENT = ("scale", "translate", "rotate", "shear", "affine")
_EDITS = ("data", "paint", "edge_width", *_PLACEMENT)


class MaskPanel:
    """Lists each labels and shapes layer as a mask, and has it read again when it is edited."""

    def __init__(self, owner: LayerWidget, state: DenoiseState) -> None:
        self._owner, self._state = owner, state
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
        self._point, self._edited = state.viewer.dims.point, False
        self._timer = debounce_timer(owner.native, 100, self._read)
        for control in self.controls:
            control.changed.connect(self._on_chosen)
        state.changed.connect(self._show)
        owner.subscribe(state.viewer.layers.events, self._on_layer_event)

    def _on_chosen(self) -> None:
        self._state.set_mask(self.choice.value or None, self.role.value, self.every_plane.value)
        self._read()

    def _show(self) -> None:
        chosen, layers = self._state.mask_layer, mask_layers(self._state.viewer)
        choices = [("none", NO_LAYER), *((layer.name, layer) for layer in layers)]
        set_choices(self.choice, choices, chosen or NO_LAYER)
        if chosen is not None and chosen not in layers:
            self._owner.status.say(f"The mask {chosen.name} was removed, so none is used.")
            return self._on_chosen()
        self.role.visible = chosen is not None
        pair = chosen, self._state.layer
        self.every_plane.visible = all(one is not None and one.ndim > 2 for one in pair)
        return None

    def _read(self) -> None:
        edited, self._edited = self._edited, False
        self._owner.attempt(lambda: self._state.read_mask(edited))

    def _on_layer_event(self, event: Any) -> None:
        state = self._state
        if state.mask_layer is None:
            return
        layer = event.sources[0]
        if event.type in _EDITS and layer in (state.mask_layer, state.layer):
            self._edited = True
            self._timer.start()
        elif event.type == "set_data" and layer is state.mask_layer:
            # Undo and redo only redraw the layer. So does a move of the sliders, which is no edit.
            point, self._point = self._point, state.viewer.dims.point
            if point == self._point:
                self._timer.start()

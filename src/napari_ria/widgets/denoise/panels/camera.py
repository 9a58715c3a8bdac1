"""Choosing the layers that hold the camera's dark and flat frames."""

from typing import Any

from magicgui.widgets import ComboBox

from ...controls.base import LayerWidget
from ...controls.fields import NO_LAYER, Note, Section, form, set_choices
from ...layers.camera import CONTROLS, frame_layers
from ...layers.images import unwrapped
from ..state import DenoiseState


class CameraPanel:
    """A list of layers for each role, folded away but for a line that names those in use."""

    def __init__(self, owner: LayerWidget, state: DenoiseState) -> None:
        self._owner, self._state = owner, state
        self.choices = {
            role: ComboBox(label=label, tooltip=tooltip)
            for role, (label, tooltip) in CONTROLS.items()
        }
        self.summary = Note()
        self.section = Section(
            "Camera calibration",
            "Dark and flat frames, which even out the camera's pixels.",
            form(*self.choices.values()),
            summary=self.summary,
        )
        for box in self.choices.values():
            box.changed.connect(self._on_chosen)
        state.changed.connect(self._show)
        owner.subscribe(state.viewer.layers.events, self._on_layer_event)

    def _on_chosen(self) -> None:
        self._state.set_camera({role: box.value for role, box in self.choices.items() if box.value})

    def _show(self) -> None:
        chosen, layers = self._state.camera_layers, frame_layers(self._state.viewer)
        choices = [("none", NO_LAYER), *((layer.name, layer) for layer in layers)]
        for role, box in self.choices.items():
            set_choices(box, choices, chosen.get(role, NO_LAYER))
        self.summary.say(" ".join(f"The {role} is {one.name}." for role, one in chosen.items()))
        for role, layer in chosen.items():
            if layer not in layers:
                self._owner.status.say(f"The {role} {layer.name} was removed, so none is used.")
                return self._on_chosen()
        return None

    def _on_layer_event(self, event: Any) -> None:
        chosen = self._state.camera_layers
        if event.type == "data" and unwrapped(event.sources[0]) in chosen.values():
            self._state.set_camera(chosen)

"""What Compare and Sweep share: a noisy layer, its clean reference, and the part to score."""

import re
from typing import Any

from magicgui.widgets import ComboBox

from ...slices import Region
from ..layers.axes import channel_axis_of
from ..layers.images import ancestry, derived_from, full_data, image_layers, kind_of
from .base import LayerWidget
from .fields import NO_LAYER, set_choices
from .region_picker import RegionPicker

_CLEAN_WORDS = {"clean", "gt", "truth", "reference"}


class ScoringWidget(LayerWidget):
    """A `LayerWidget` with a `reference`, which it finds by itself, and a `scope`."""

    def __init__(self, napari_viewer: Any, title: str, tooltip: str) -> None:
        self.reference = ComboBox(
            label="Reference",
            tooltip="The clean image, if you have one. It is found by itself when the noise was "
            "added here.",
        )
        self._reference_chosen = False
        super().__init__(napari_viewer, title, tooltip)
        self.image.tooltip = "The noisy image layer."
        self.scope = RegionPicker(self.viewer)
        self.scope.choice.tooltip = self.scope.widget.tooltip = "The part of the image to score."
        self._list_layers(self._noisy_relative(self.image.value))
        self.reference.changed.connect(self._on_reference_chosen)

    @property
    def truth(self) -> Any:
        """The reference layer, or None."""
        return self.reference.value or None

    def follows(self, layer: Any) -> bool:
        is_clean = layer is self.truth or (
            kind_of(layer) is None and bool(derived_from(self.viewer, layer, "noisy"))
        )
        return super().follows(layer) and not is_clean

    def obstacle(self) -> str:
        reason = super().obstacle()
        if not reason and self.truth is not None:
            wanted, found = (tuple(full_data(one).shape) for one in (self.layer, self.truth))
            if wanted != found:
                return f"The image has shape {wanted}, but the reference has shape {found}."
        return reason

    def on_layer_changed(self) -> None:
        self._list_references(self._suitable_reference())
        self.scope.show(self.layer)

    def on_layers_changed(self) -> None:
        self._reference_chosen &= self.truth is None or self.truth in self.viewer.layers
        self._list_references(self.truth if self._reference_chosen else self._suitable_reference())
        self.scope.show(self.layer)
        self.refresh()

    def region(self) -> Region:
        """Return the slices of the image that the scope stands for just now."""
        return self.scope.region(self.layer, channel_axis_of(self.layer))

    def _on_reference_chosen(self) -> None:
        self._reference_chosen = True
        self.refresh()

    def _noisy_relative(self, layer: Any) -> Any:
        """Return the input of a result, or the noisy copy of a clean layer; else `layer`."""
        if layer is None:
            return None
        relatives = [
            *ancestry(self.viewer, layer),
            *derived_from(self.viewer, layer, "noisy")[::-1],
        ]
        return next(filter(self.follows, relatives), layer)

    def _suitable_reference(self) -> Any:
        layer = self.layer
        if layer is None:
            return None
        alike = [
            other
            for other in image_layers(self.viewer)
            if other is not layer and full_data(other).shape == full_data(layer).shape
        ]
        origin = next((a for a in ancestry(self.viewer, layer) if kind_of(a) != "noisy"), None)
        self._reference_chosen &= origin not in alike and self.truth in alike
        if self._reference_chosen:
            return self.truth
        named = [
            other
            for other in alike
            if not kind_of(other) and _CLEAN_WORDS & set(re.split(r"[\W_]", other.name.lower()))
        ]
        # Between two such names, neither is likelier.
        return origin if origin in alike else named[0] if len(named) == 1 else None

    def _list_references(self, wanted: Any) -> None:
        layers = [
            (other.name, other)
            for other in image_layers(self.viewer)
            if full_data(other).dtype != bool
        ]
        choices = [("(no clean image)", NO_LAYER), *layers]
        set_choices(self.reference, choices, wanted or NO_LAYER)

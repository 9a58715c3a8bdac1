"""Choosing the part of an image that a run covers."""

from magicgui.widgets import ComboBox
from napari import Viewer
from napari.layers import Image as ImageLayer
from napari.layers import Shapes

from ...slices import Region
from ..layers.images import layers_of
from ..layers.regions import current_plane, rectangle, whole
from .fields import set_choices

WHOLE, PLANE = "whole image", "current plane"


class AreaPicker:
    """Offers the whole image, the current plane and each shapes layer's rectangle in `choice`."""

    def __init__(self, viewer: Viewer, verb: str) -> None:
        self._viewer = viewer
        self.choice = ComboBox(
            label="Area",
            tooltip=f"The part to {verb}. Draw a rectangle in a shapes layer to have it listed. "
            "It runs through all planes of a stack.",
        )

    def show(self, layer: ImageLayer | None) -> None:
        """List what can be chosen for `layer`."""
        plain = (WHOLE, PLANE) if layer is not None and layer.ndim > 2 else (WHOLE,)
        drawn = [(f"rectangle in {one.name}", one) for one in layers_of(self._viewer, Shapes)]
        set_choices(self.choice, [*((text, text) for text in plain), *drawn], self.choice.value)

    def region(self, layer: ImageLayer, channel_axis: int | None) -> Region:
        """Return the chosen slices of a layer's data."""
        if self.choice.value == WHOLE:
            return whole(layer)
        if self.choice.value == PLANE:
            return current_plane(self._viewer, layer, channel_axis)
        return rectangle(self._viewer, layer, self.choice.value)

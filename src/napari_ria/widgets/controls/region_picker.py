"""Choosing the part of an image that a run covers."""

from enum import Enum
from typing import Any

import numpy as np
from magicgui.widgets import ComboBox

from ...settings import Axis
from ...slices import Region
from ..layers.images import unique_name
from ..layers.regions import current_plane, rectangle, shapes_layers, turn_to_planes, whole
from .fields import button, row, set_choices


class Extent(Enum):
    """The regions that need no shapes layer."""

    WHOLE = "whole image"
    PLANE = "current plane"


class RegionPicker:
    """Offers the whole image, the current plane and each shapes layer's rectangle."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self._layer: Any = None
        tooltip = "The part to denoise. A rectangle runs through all planes of a stack."
        self.choice = ComboBox(tooltip=tooltip)
        self.draw_button = button(
            "Draw", "Drag a rectangle on the image to limit the run.", self._draw
        )
        self.draw_button.native.setMaximumWidth(60)
        self.widget = row(self.choice, self.draw_button)
        self.widget.label, self.widget.tooltip = "Region", tooltip

    def show(self, layer: Any) -> None:
        """List what can be chosen for `layer`, which may be None."""
        self._layer = layer
        choices: list[tuple[str, Any]] = [(Extent.WHOLE.value, Extent.WHOLE)]
        if layer is not None and layer.ndim > 2:
            choices.append((Extent.PLANE.value, Extent.PLANE))
        choices += [(f"rectangle: {shapes.name}", shapes) for shapes in shapes_layers(self._viewer)]
        set_choices(self.choice, choices, self.choice.value)
        self.draw_button.enabled = layer is not None

    def region(self, layer: Any, channel_axis: Axis | None) -> Region:
        """Return the chosen slices of a layer's data."""
        if self.choice.value is Extent.WHOLE:
            return whole(layer)
        if self.choice.value is Extent.PLANE:
            return current_plane(self._viewer, layer, channel_axis)
        return rectangle(self._viewer, layer, self.choice.value)

    def _draw(self) -> None:
        turn_to_planes(self._viewer)
        shapes = self.choice.value
        if isinstance(shapes, Extent):
            layer = self._layer
            self._viewer.add_shapes(
                name=unique_name(self._viewer, "region"),
                ndim=2,
                scale=layer.scale[-2:],
                units=[str(unit) for unit in layer.units[-2:]],
                face_color="transparent",
                edge_color="yellow",
                # Widths count in pixels of the image, so a large one needs a wider line.
                edge_width=max(1, np.max(layer.level_shapes[0]) / 400),
            )
            self.choice.value = shapes = shapes_layers(self._viewer)[0]
        self._viewer.layers.selection.active = shapes
        shapes.visible = True
        shapes.mode = "add_rectangle"

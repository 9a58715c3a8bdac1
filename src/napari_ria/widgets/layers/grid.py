"""Laying layers out in a labelled grid, and putting the view back as it was."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from napari.experimental import link_layers, unlink_layers

from ...plain_numbers import plain
from .images import is_raw, kind_of, own_places, remove_layers, source_of, unique_name, unwrapped
from .versions import (
    camera_of,
    canvas_size,
    grid_of,
    grid_options,
    grid_skips_hidden,
    name_overlay,
    show_scale,
)

_LINKED = ("contrast_limits", "gamma")


class LayerGrid:
    """Shows only `panels`, side by side, until `restore` is called.

    The `linked` panels share the contrast of the first of them. `temporary` layers were added for
    this view, and go with it. With `short_names`, the panels are renamed meanwhile.
    """

    def __init__(
        self,
        viewer: Any,
        panels: Sequence[Any],
        linked: Sequence[Any],
        temporary: Sequence[Any],
        short_names: bool,
    ) -> None:
        self._viewer, self._linked, self._temporary = viewer, list(linked), list(temporary)
        grid, camera = grid_of(viewer), camera_of(viewer)
        self._grid = {
            name: getattr(grid, name) for name in ("enabled", "shape", "stride", "spacing")
        }
        self._camera = {"center": camera.center, "zoom": camera.zoom}
        self._visible = [(layer, layer.visible) for layer in viewer.layers]
        overlays = [one for one in map(name_overlay, panels) if one is not None]
        self._labelled = [(overlay, overlay.visible) for overlay in overlays]
        self._order = [] if grid_skips_hidden(viewer) else list(viewer.layers)
        self._contrast = [
            (layer, name, getattr(layer, name)) for layer in linked for name in _LINKED
        ]

        # Dim colours, such as blue, would hide the noise.
        for layer in (one for one in linked if not one.rgb):
            self._contrast.append((layer, "colormap", layer.colormap))
            layer.colormap = "gray"
        for layer in viewer.layers:
            layer.visible = layer in panels
        own_places.update({unwrapped(layer): place for place, layer in enumerate(self._order)})
        _put_lowest(viewer, [layer for layer in self._order if layer in panels])
        for overlay in overlays:
            overlay.visible = True
        self._renamed = []
        for layer in panels:
            if short_names and not is_raw(layer):
                # A label is cut at the panel's edge, and these names differ only in their ends.
                is_input = layer is source_of(viewer, linked[0])
                label = "input" if is_input else str(kind_of(layer))
                name, layer.name = layer.name, unique_name(viewer, label)
                self._renamed.append((layer, name, layer.name))
        for layer, name in product(linked, _LINKED):
            setattr(layer, name, getattr(linked[0], name))
        link_layers(linked, _LINKED)
        height, width = np.ptp(linked[0].extent.world[:, -2:], axis=0)
        room = np.multiply(canvas_size(viewer), (width, height))
        # Of the two ways to lay out six panels, take the one that shows them larger.
        shape = max((2, 3), (3, 2), key=lambda shape: np.min(room / shape))
        grid.update({"shape": shape, **grid_options(viewer), "enabled": True})
        viewer.fit_to_view()
        shown = [layer for layer in viewer.layers if layer.visible]
        names = ", ".join(one.name if short_names else kind_of(one) or "input" for one in shown)
        #: What the maps span, and what the panels are if napari cannot write that on them.
        self.legend = "" if overlays and short_names else f"The panels, row by row: {names}."
        for layer in (one for one in panels if one not in linked):
            # A small panel's colour bar may have room for no number but 0.
            show_scale(layer)
            low, high = map(plain, layer.contrast_limits)
            self.legend = f"{self.legend} The {kind_of(layer)} spans {low} to {high}.".strip()

    def restore(self) -> None:
        """Undo it all; layers that were removed meanwhile stay removed."""
        viewer = self._viewer
        unlink_layers(self._linked, _LINKED)
        grid_of(viewer).update(self._grid)
        for overlay, visible in self._labelled:
            overlay.visible = visible
        for layer, name, label in self._renamed:
            if layer.name == label:
                layer.name = name
        for layer, name, value in self._contrast:
            setattr(layer, name, value)
        remove_layers(viewer, self._temporary)
        _put_lowest(viewer, self._order)
        for layer in self._order:
            own_places.pop(unwrapped(layer), None)
        for layer, visible in self._visible:
            layer.visible = visible
        camera_of(viewer).update(self._camera)


def _put_lowest(viewer: Any, layers: Sequence[Any]) -> None:
    """Move those of `layers` that still exist to the bottom of the list, in this order."""
    selected = set(map(unwrapped, viewer.layers.selection))
    for place, layer in enumerate([one for one in layers if one in viewer.layers]):
        viewer.layers.move(viewer.layers.index(layer), place)
    viewer.layers.selection = selected

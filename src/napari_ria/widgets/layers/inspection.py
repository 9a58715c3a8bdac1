"""Laying layers out in a labelled grid, and putting the view back as it was."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.experimental import link_layers, unlink_layers

from .images import kind_of, remove_layers, source_of, unique_name

_LINKED = ("contrast_limits", "gamma")
# Pixels between the panels.
_SPACING = 4


class Inspection:
    """Shows only `panels`, side by side, until `restore` is called.

    The `linked` panels share the contrast of the first of them. `borrowed` layers were added for
    this view, and go with it.
    """

    def __init__(
        self, viewer: Any, panels: Sequence[Any], linked: Sequence[Any], borrowed: Sequence[Any]
    ) -> None:
        self._viewer, self._linked, self._borrowed = viewer, list(linked), list(borrowed)
        grid, camera = viewer.canvas.grid, viewer.scene.camera
        self._grid = {
            name: getattr(grid, name) for name in ("enabled", "shape", "stride", "spacing")
        }
        self._camera = {"center": camera.center, "zoom": camera.zoom}
        self._visible = [(layer, layer.visible) for layer in viewer.layers]
        self._labelled = [(layer, layer.name_overlay.visible) for layer in panels]
        self._looks = [(layer, name, getattr(layer, name)) for layer in linked for name in _LINKED]

        for layer in viewer.layers:
            layer.visible = layer in panels
        self._renamed = []
        for layer in panels:
            layer.name_overlay.visible = True
            if kind_of(layer) not in (None, "noisy"):
                # A label is cut at the panel's edge, and these names differ only in their ends.
                is_input = layer is source_of(viewer, linked[0])
                label = "input" if is_input else str(kind_of(layer))
                name, layer.name = layer.name, unique_name(viewer, label)
                self._renamed.append((layer, name, layer.name))
        for layer, name, _ in self._looks:
            setattr(layer, name, getattr(linked[0], name))
        link_layers(linked, _LINKED)
        height, width = np.ptp(linked[0].extent.world[:, -2:], axis=0)
        room = np.multiply(viewer.canvas.size, (width, height))
        # Of the two ways to lay out six panels, take the one that shows them larger.
        shape = max((2, 3), (3, 2), key=lambda shape: np.min(room / shape))
        grid.update({"shape": shape, "stride": 1, "spacing": _SPACING, "enabled": True})
        viewer.fit_to_view()

    def restore(self) -> None:
        """Undo it all; layers that were removed meanwhile stay removed."""
        viewer = self._viewer
        unlink_layers(self._linked, _LINKED)
        viewer.canvas.grid.update(self._grid)
        for layer, visible in self._labelled:
            layer.name_overlay.visible = visible
        for layer, name, label in self._renamed:
            if layer.name == label:
                layer.name = name
        for layer, name, value in self._looks:
            setattr(layer, name, value)
        remove_layers(viewer, self._borrowed)
        for layer, visible in self._visible:
            layer.visible = visible
        viewer.scene.camera.update(self._camera)

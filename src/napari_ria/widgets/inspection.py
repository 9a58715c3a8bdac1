"""Laying layers out in a labelled grid, and putting the view back as it was."""

from collections.abc import Sequence
from typing import Any

from napari.experimental import link_layers, unlink_layers

from .layers import remove_layers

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
        self.panels = list(panels)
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
        for layer in panels:
            layer.name_overlay.visible = True
        for layer, name, _ in self._looks:
            setattr(layer, name, getattr(linked[0], name))
        link_layers(linked, _LINKED)
        height, width = viewer.canvas.size
        shape = (-1, 3) if width >= height else (3, -1)
        grid.update({"shape": shape, "stride": 1, "spacing": _SPACING, "enabled": True})
        viewer.fit_to_view()

    def restore(self) -> None:
        """Undo it all; layers that were removed meanwhile stay removed."""
        viewer = self._viewer
        unlink_layers(self._linked, _LINKED)
        viewer.canvas.grid.update(self._grid)
        for layer, visible in self._labelled:
            layer.name_overlay.visible = visible
        for layer, name, value in self._looks:
            setattr(layer, name, value)
        remove_layers(viewer, self._borrowed)
        for layer, visible in self._visible:
            layer.visible = visible
        viewer.scene.camera.update(self._camera)

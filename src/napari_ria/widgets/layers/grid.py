"""Laying layers out side by side under their names, and putting the view back as it was.

A panel's caption is its layer's own name, and the grid ends as soon as any other layer could come
into a panel. The user's layers are only hidden meanwhile: none is renamed, moved or recoloured.
"""

import math
from collections.abc import Callable, Sequence
from weakref import WeakKeyDictionary

import numpy as np
from napari import Viewer
from napari.experimental import link_layers, unlink_layers
from napari.layers import Image as ImageLayer
from napari.utils.events import Event
from qtpy.QtCore import QTimer

from .images import holding_selection, is_temporary, remove_layers, unwrapped
from .versions import camera_of, grid_has_views, grid_of

# The gap between the panels, in pixels or as a share of a panel.
_GAP_PIXELS, _GAP_SHARE = 4, 0.01
_LINKED = ("contrast_limits", "gamma")

_ends: WeakKeyDictionary[Viewer, Callable[[], None]] = WeakKeyDictionary()


def end_grid(viewer: Viewer) -> None:
    """Put the view back, if a `Grid` is shown; call it before adding a layer."""
    if end := _ends.get(unwrapped(viewer)):
        end()


class Grid:
    """Shows only `panels` until `end` is called, or the layers change.

    Parameters
    ----------
    panels
        Equally many layers for each panel. They must be the viewer's topmost, the first panel's
        on top. Those of a temporary kind go with the grid.
    linked
        Groups of layers that are to share their contrast.
    ended
        Called once the view is back.
    """

    def __init__(
        self,
        viewer: Viewer,
        panels: Sequence[Sequence[ImageLayer]],
        linked: Sequence[Sequence[ImageLayer]],
        ended: Callable[[], None],
    ) -> None:
        self._viewer, self._linked, self._ended = viewer, linked, ended
        self._layers = [layer for panel in panels for layer in panel]
        self._hidden = [one for one in viewer.layers if one.visible and one not in self._layers]
        grid, camera = grid_of(viewer), camera_of(viewer)
        self._grid = {key: getattr(grid, key) for key in ("enabled", "shape", "stride", "spacing")}
        self._camera = {"center": camera.center, "zoom": camera.zoom}
        for layer in viewer.layers:
            layer.visible = layer in self._layers
        for group in linked:
            link_layers(group, _LINKED)
        #: Whether napari writes the layers' names on the panels, as it does from 0.7.
        self.has_captions = hasattr(self._layers[0], "name_overlay")
        self._caption(True)
        self._lay_out(len(panels))
        _ends[unwrapped(viewer)] = self.end
        viewer.layers.events.connect(self._on_layer_event)
        grid.events.connect(self._end_soon)

    def _lay_out(self, count: int) -> None:
        viewer, has_views = self._viewer, grid_has_views(self._viewer)
        camera, stride = camera_of(viewer), len(self._layers) // count
        viewer.fit_to_view()
        closeness = self._camera["zoom"] / camera.zoom
        rows = math.isqrt(count)
        grid_of(viewer).update(
            {
                "shape": (rows, math.ceil(count / rows)),
                # Either way, the topmost layers come first.
                "stride": -stride if has_views else stride,
                "spacing": _GAP_PIXELS if has_views else _GAP_SHARE,
                "enabled": count > 1,
            }
        )
        viewer.fit_to_view()
        if has_views or count == 1:
            # Each panel shows what the one view showed.
            camera.update({"center": self._camera["center"], "zoom": camera.zoom * closeness})
            low, high = self._layers[0].extent.world[:, -2:]
            share = np.max((high - low) / np.ptp(viewer.layers.extent.world[:, -2:], axis=0))
            if 0 < share * closeness < 0.7:
                camera.update({"center": (low + high) / 2, "zoom": camera.zoom / closeness / share})

    def _caption(self, shown: bool) -> None:
        for layer in self._layers if self.has_captions else ():
            layer.name_overlay.visible = shown

    def _on_layer_event(self, event: Event) -> None:
        is_shown = event.type == "visible" and unwrapped(event.sources[0]) not in self._layers
        if is_shown or event.type in ("inserted", "removed", "moved"):
            self._end_soon()

    def _end_soon(self) -> None:
        # napari may be halfway through changing several layers.
        QTimer.singleShot(0, self.end)

    def end(self) -> None:
        """Undo it all, unless that is done."""
        viewer, grid = self._viewer, grid_of(self._viewer)
        if _ends.get(unwrapped(viewer)) != self.end:
            return
        del _ends[unwrapped(viewer)]
        viewer.layers.events.disconnect(self._on_layer_event)
        grid.events.disconnect(self._end_soon)
        grid.update(self._grid)
        for group in self._linked:
            unlink_layers(group, _LINKED)
        self._caption(False)
        for layer in self._layers:
            layer.visible = False
        for layer in self._hidden:
            layer.visible = True
        with holding_selection(viewer):
            remove_layers(viewer, list(filter(is_temporary, self._layers)))
        camera_of(viewer).update(self._camera)
        self._ended()

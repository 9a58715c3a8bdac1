"""All that differs between napari 0.6 and 0.9.

Each function asks for the newer name and falls back on the older one, since patch releases add
names too. A private name is used only where a finished release has no public one.
"""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

# The gap between the panels of a grid: in pixels, or as a share of a panel.
_GAP_PIXELS = 4
_GAP_SHARE = 0.01


def unwrapped(item: Any) -> Any:
    """Return a napari object without the proxy that plugins get, so that `is` works on it."""
    return getattr(item, "__wrapped__", item)


def camera_of(viewer: Any) -> Any:
    """Return the camera, which 0.9 moved to the scene."""
    return getattr(viewer, "scene", viewer).camera


def grid_of(viewer: Any) -> Any:
    """Return the grid, which 0.9 moved to the canvas."""
    return getattr(viewer, "canvas", viewer).grid


def canvas_size(viewer: Any) -> tuple[int, int]:
    """Return the canvas's height and width in pixels, which are public from 0.9."""
    height, width = (
        viewer.canvas.size if hasattr(viewer, "canvas") else unwrapped(viewer)._canvas_size
    )
    return height, width


def grid_skips_hidden(viewer: Any) -> bool:
    """Tell whether hidden layers take no cell of the grid, as from 0.9."""
    return hasattr(viewer, "canvas")


def grid_options(viewer: Any) -> dict[str, Any]:
    """Return the stride and spacing that lay layers out from the lowest on, with a thin gap."""
    if hasattr(grid_of(viewer), "contents_at"):
        return {"stride": 1, "spacing": _GAP_PIXELS}
    # Early in 0.6, the grid shifts the layers within one view, and begins with the topmost.
    return {"stride": -1, "spacing": _GAP_SHARE}


def name_overlay(layer: Any) -> Any:
    """Return the overlay that writes a layer's name on the canvas; None before 0.7."""
    return getattr(layer, "name_overlay", None)


def batched_update(viewer: Any) -> AbstractContextManager[Any]:
    """Return a context in which layers are removed as one change; before 0.7 it does nothing."""
    return getattr(viewer.layers, "batched_update", nullcontext)()


def slider_unit(viewer: Any, axis: int) -> Any:
    """Return the unit of a slider, counted from the end; before 0.7 only layers have units."""
    if units := getattr(unwrapped(viewer.dims), "units", None):
        return units[axis]
    return next((unwrapped(one).units[axis] for one in viewer.layers if one.ndim >= -axis), "pixel")


def sliders_follow_layers(viewer: Any) -> bool:
    """Tell whether the sliders take their labels from the layers by themselves."""
    return hasattr(viewer.layers, "axis_labels")


def scale_bar_follows_layers(viewer: Any) -> bool:
    """Tell whether the scale bar takes its unit from the layers by itself."""
    return hasattr(viewer.layers, "units")


@contextmanager
def async_left_unsaved(settings: Any) -> Iterator[None]:
    """Mark asynchronous rendering as set by the environment, which napari leaves out when it saves.

    Older releases read the environment each time; newer ones keep a table of what they found.
    """
    table, key = os.environ, "NAPARI_ASYNC"
    if not callable(settings.env_settings):
        table, key = settings.env_settings.setdefault("experimental", {}), "async_"
    is_new = key not in table
    table.setdefault(key, "1")
    yield
    if is_new:
        del table[key]


def set_async_slicing(viewer: Any, is_on: bool) -> None:
    """Tell a viewer of 0.6 directly: it misses the preference's event if an equal viewer exists."""
    if not hasattr(viewer.layers, "batched_update"):
        unwrapped(viewer)._layer_slicer._force_sync = not is_on


def docked_widgets(viewer: Any) -> list[Any]:
    """Return the widgets in the window's docks, which early releases of 0.6 do not list."""
    window = unwrapped(viewer.window)
    if hasattr(window, "dock_widgets"):
        return list(window.dock_widgets.values())
    held = (dock.widget() for dock in window._dock_widgets.values())
    return [getattr(widget, "_magic_widget", widget) for widget in held]


def show_scale(layer: Any) -> None:
    """Show a layer's colour bar on the canvas, which there is from 0.6.5."""
    if hasattr(layer, "colorbar") and not layer.rgb:
        layer.colorbar.visible = True

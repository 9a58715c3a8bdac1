"""All that differs between napari 0.6 and 0.10.

Each function asks for the newer name and falls back on the older one, since patch releases add
names too.
"""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from napari.components import Camera, ViewerModel
from napari.components.grid import GridCanvas
from napari.settings import NapariSettings


def camera_of(viewer: ViewerModel) -> Camera:
    """Return the camera, which 0.9 moved to the scene."""
    return getattr(viewer, "scene", viewer).camera


def grid_of(viewer: ViewerModel) -> GridCanvas:
    """Return the grid, which 0.9 moved to the canvas."""
    return getattr(viewer, "canvas", viewer).grid


def grid_has_views(viewer: ViewerModel) -> bool:
    """Tell whether each cell of the grid is a view; early in 0.6, it shifts the layers in one."""
    return hasattr(grid_of(viewer), "contents_at")


def batched_update(viewer: ViewerModel) -> AbstractContextManager[object]:
    """Return a context in which layers are removed as one change; before 0.7 it does nothing."""
    return getattr(viewer.layers, "batched_update", nullcontext)()


def sliders_follow_layers(viewer: ViewerModel) -> bool:
    """Tell whether the sliders take their labels from the layers by themselves."""
    return hasattr(viewer.layers, "axis_labels")


def scale_bar_follows_layers(viewer: ViewerModel) -> bool:
    """Tell whether the scale bar takes its unit from the layers by itself."""
    return hasattr(viewer.layers, "units")


@contextmanager
def async_left_unsaved(settings: NapariSettings) -> Iterator[None]:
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

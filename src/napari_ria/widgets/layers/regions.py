"""Turning what the user looks at, or has drawn, into slices of a layer's data."""

import math
from typing import Any

import numpy as np
from napari.layers import Shapes

from ...settings import Axis
from ...slices import Region
from .images import full_data
from .versions import camera_of, canvas_size

#: The side of a part that is scored with no reference: enough pixels for two digits, in a second.
SCORED_SIDE = 512


def whole(layer: Any) -> Region:
    """Return the slices that cover all of a layer's data."""
    return tuple(slice(0, length) for length in full_data(layer).shape)


def unless_whole(layer: Any, region: Region) -> Region | None:
    """Return `region`, or None if that is all of the layer."""
    return None if region == whole(layer) else region


def shows_planes(viewer: Any) -> bool:
    """Tell whether the view is a 2D one of the last two axes, in either order."""
    return sorted(viewer.dims.displayed) == [viewer.dims.ndim - 2, viewer.dims.ndim - 1]


def turn_to_planes(viewer: Any) -> None:
    """Leave a 3D or side view: a shape drawn there would not lie in the image's plane."""
    if not shows_planes(viewer):
        viewer.dims.ndisplay = 2
    if not shows_planes(viewer):
        viewer.dims.order = tuple(range(viewer.dims.ndim))


def current_plane(viewer: Any, layer: Any, channel_axis: Axis | None = None) -> Region:
    """Return the slices of the plane that the sliders point at, with all its channels."""
    point = layer.world_to_data(viewer.dims.point)
    region = list(whole(layer))
    for axis in range(layer.ndim - 2):
        if axis != channel_axis:
            index = int(np.clip(np.round(point[axis]), 0, region[axis].stop - 1))
            region[axis] = slice(index, index + 1)
    return tuple(region)


def with_window(layer: Any, region: Region, rows: slice, columns: slice) -> Region:
    """Return `region` with other rows and columns."""
    return (*region[: layer.ndim - 2], rows, columns, *region[layer.ndim :])


def centre_of(layer: Any, region: Region, side: int) -> Region:
    """Return the middle of `region`, at most `side` pixels high and wide."""
    rows, columns = (
        _around((part.start + part.stop) / 2, side, part)
        for part in region[layer.ndim - 2 : layer.ndim]
    )
    return with_window(layer, region, rows, columns)


def plane_within(
    viewer: Any, layer: Any, region: Region, side: int, channel_axis: Axis | None
) -> Region:
    """Return at most `side`² pixels from the middle of the plane of `region` nearest the view."""
    plane = current_plane(viewer, layer, channel_axis)
    inside = tuple(
        _around((part.start + part.stop) / 2, part.stop - part.start, bounds)
        for part, bounds in zip(plane, region, strict=True)
    )
    return centre_of(layer, inside, side)


def visible_part(viewer: Any, layer: Any, side: int, channel_axis: Axis | None) -> Region | None:
    """Return at most `side`² pixels of the current plane near the middle of the view, if any."""
    camera = camera_of(viewer)
    half = np.asarray(canvas_size(viewer)) / camera.zoom / 2
    centre = np.asarray(camera.center[-2:])
    corners = np.tile(np.asarray(viewer.dims.point, float), (4, 1))
    signs = np.array([(-1, -1), (-1, 1), (1, -1), (1, 1)])
    corners[:, list(viewer.dims.displayed)] = centre + signs * half
    points = np.array([layer.world_to_data(corner)[-2:] for corner in corners])
    window = box_around(layer, points)
    if window is None:
        return None
    rows, columns = (
        _around(middle, side, part)
        for part, middle in zip(window, points.mean(axis=0) + 0.5, strict=True)
    )
    return with_window(layer, current_plane(viewer, layer, channel_axis), rows, columns)


def shapes_layers(viewer: Any) -> list[Any]:
    """Return the viewer's shapes layers, topmost first."""
    return [layer for layer in reversed(list(viewer.layers)) if isinstance(layer, Shapes)]


def rectangle(viewer: Any, layer: Any, shapes: Any) -> Region:
    """Return the slices, through all planes, of the selected or else the last rectangle drawn."""
    drawn = [index for index, kind in enumerate(shapes.shape_type) if kind == "rectangle"]
    if not drawn:
        raise ValueError("The region's shapes layer has no rectangle yet: draw one on the image.")
    chosen = [index for index in drawn if index in shapes.selected_data] or drawn
    window = box_around(layer, in_pixels(viewer, layer, shapes, chosen[-1]))
    if window is None:
        raise ValueError("The rectangle holds no pixel of the image: move or enlarge it.")
    return with_window(layer, whole(layer), *window)


def in_pixels(viewer: Any, layer: Any, shapes: Any, index: int) -> Any:
    """Return the vertices of one of `shapes` as rows and columns of `layer`."""
    points = []
    for vertex in shapes.data[index]:
        world = np.array(viewer.dims.point, float)
        world[-shapes.ndim :] = shapes.data_to_world(vertex)
        points.append(layer.world_to_data(world)[-2:])
    return np.array(points)


def _around(middle: float, length: int, within: slice) -> slice:
    start = max(min(round(middle - length / 2), within.stop - length), within.start)
    return slice(start, min(start + length, within.stop))


def box_around(layer: Any, points: Any) -> tuple[slice, slice] | None:
    """Return the pixels whose centres lie in the box around `points`, or None."""
    lengths = full_data(layer).shape[layer.ndim - 2 : layer.ndim]
    # Rounding undoes the error of going through world coordinates.
    points = np.round(points, 3)
    rows, columns = (
        slice(max(math.ceil(low), 0), min(math.ceil(high), length))
        for low, high, length in zip(points.min(axis=0), points.max(axis=0), lengths, strict=True)
    )
    return (rows, columns) if rows.start < rows.stop and columns.start < columns.stop else None

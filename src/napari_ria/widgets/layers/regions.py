"""Turning what the user looks at, or has drawn, into slices of a layer's data."""

import math

import numpy as np
from napari import Viewer
from napari.layers import Image as ImageLayer
from napari.layers import Shapes

from ...slices import Region
from .images import full_data
from .versions import camera_of


def whole(layer: ImageLayer) -> Region:
    """Return the slices that cover all of a layer's data."""
    return tuple(slice(0, length) for length in full_data(layer).shape)


def unless_whole(layer: ImageLayer, region: Region) -> Region | None:
    """Return `region`, or None if that is all of the layer."""
    return None if region == whole(layer) else region


def shows_planes(viewer: Viewer) -> bool:
    """Tell whether the view is a 2D one of the last two axes, in either order."""
    return sorted(viewer.dims.displayed) == [viewer.dims.ndim - 2, viewer.dims.ndim - 1]


def current_plane(viewer: Viewer, layer: ImageLayer, channel_axis: int | None = None) -> Region:
    """Return the slices of the plane that the sliders point at, with all its channels."""
    point = layer.world_to_data(viewer.dims.point)
    region = list(whole(layer))
    for axis in range(layer.ndim - 2):
        if axis != channel_axis:
            index = int(np.clip(np.round(point[axis]), 0, region[axis].stop - 1))
            region[axis] = slice(index, index + 1)
    return tuple(region)


def middle_of_view(
    viewer: Viewer, layer: ImageLayer, bounds: Region, side: int, channel_axis: int | None
) -> Region:
    """Return at most `side`² pixels of one plane of `bounds`, nearest the middle of the view."""
    point = np.array(viewer.dims.point, float)
    point[list(viewer.dims.displayed)] = camera_of(viewer).center[-viewer.dims.ndisplay :]
    window = ((at + 0.5, side) for at in layer.world_to_data(point)[-2:])
    plane = current_plane(viewer, layer, channel_axis)
    wanted = [((part.start + part.stop) / 2, part.stop - part.start) for part in plane]
    wanted[layer.ndim - 2 : layer.ndim] = window
    return tuple(_around(*one, part) for one, part in zip(wanted, bounds, strict=True))


def rectangle(viewer: Viewer, layer: ImageLayer, shapes: Shapes) -> Region:
    """Return the slices, through all planes, of the selected or else the last rectangle drawn."""
    drawn = [index for index, kind in enumerate(shapes.shape_type) if kind == "rectangle"]
    if not drawn:
        raise ValueError(f"{shapes.name} has no rectangle yet: draw one on the image.")
    chosen = [index for index in drawn if index in shapes.selected_data] or drawn
    world = np.tile(np.array(viewer.dims.point, float), (4, 1))
    world[:, -shapes.ndim :] = [shapes.data_to_world(one) for one in shapes.data[chosen[-1]]]
    # Rounding undoes the error of going through world coordinates.
    corners = np.round([layer.world_to_data(point)[-2:] for point in world], 3)
    lengths = full_data(layer).shape[layer.ndim - 2 : layer.ndim]
    rows, columns = (
        slice(max(math.ceil(low), 0), min(math.ceil(high), length))
        for low, high, length in zip(corners.min(axis=0), corners.max(axis=0), lengths, strict=True)
    )
    if rows.start >= rows.stop or columns.start >= columns.stop:
        raise ValueError("The rectangle holds no pixel of the image: move or enlarge it.")
    everything = whole(layer)
    return (*everything[: layer.ndim - 2], rows, columns, *everything[layer.ndim :])


def _around(middle: float, length: int, within: slice) -> slice:
    start = max(min(round(middle - length / 2), within.stop - length), within.start)
    return slice(start, min(start + length, within.stop))

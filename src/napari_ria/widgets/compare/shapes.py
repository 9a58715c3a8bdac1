"""The pixels of an image that one drawn shape covers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from skimage.draw import polygon2mask

from ..layers.regions import box_around, in_pixels

_ELLIPSE_CORNERS = 64
# A shape counts pixel by pixel, in a mask that is made on the GUI thread.
_LONGEST_SIDE = 2048


def covered_pixels(
    viewer: Any, layer: Any, shapes: Any
) -> tuple[tuple[slice, slice], NDArray[np.bool_]]:
    """Return the rows and columns around the selected or else last area, and its pixels there."""
    areas = [i for i, kind in enumerate(shapes.shape_type) if kind not in ("line", "path")]
    if not areas:
        raise ValueError(f"Draw a rectangle, an ellipse or a polygon in {shapes.name}.")
    index = ([i for i in areas if i in shapes.selected_data] or areas)[-1]
    points = in_pixels(viewer, layer, shapes, index)
    if shapes.shape_type[index] == "ellipse":
        # napari keeps the corners of an ellipse's box.
        angles = np.linspace(0, 2 * np.pi, _ELLIPSE_CORNERS, endpoint=False)[:, None]
        first, second = (points[1] - points[0]) / 2, (points[3] - points[0]) / 2
        points = points.mean(axis=0) + np.cos(angles) * first + np.sin(angles) * second
    if (window := box_around(layer, points)) is not None:
        shape = tuple(span.stop - span.start for span in window)
        if max(shape) > _LONGEST_SIDE:
            raise ValueError(f"The shape is more than {_LONGEST_SIDE} pixels across: shrink it.")
        inside = polygon2mask(shape, np.round(points, 3) - [span.start for span in window])
        if inside.any():
            return window, inside
    raise ValueError("The shape holds no pixel of the image: move or enlarge it.")

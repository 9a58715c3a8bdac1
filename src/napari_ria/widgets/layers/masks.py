"""Reading other layers as the mask of an image layer, or as its objects."""

import hashlib
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from napari.layers import Labels, Points, Shapes
from numpy.typing import NDArray

from ...checks import is_lazy
from ...slices import shape_of
from ..jobs.masks import Mask, discs, labelled, lazy_labels, outlined
from .images import full_data, levels_of
from .regions import box_around, in_pixels

# With this many corners, an ellipse 2000 pixels wide is true to a tenth of a pixel.
_ELLIPSE_CORNERS = 256
# The pixels in one shape are marked on the GUI thread.
_LONGEST_SIDE = 2048


def mask_layers(viewer: Any) -> list[Any]:
    """Return the viewer's labels and shapes layers, topmost first."""
    return [layer for layer in reversed(list(viewer.layers)) if isinstance(layer, Labels | Shapes)]


def read_mask(layer: Any, image: Any, left_out: bool, every_plane: bool) -> Mask:
    """Return what `layer` marks on `image` now; later edits in memory do not change it.

    A mask holds all along the axes that it lacks. With `every_plane`, it is taken to lack all
    but the last two.
    """
    ndim = 2 if every_plane else min(layer.ndim, image.ndim)
    shape = (1,) * (image.ndim - ndim) + tuple(full_data(image).shape[: image.ndim][-ndim:])
    if isinstance(layer, Labels):
        labels, matrix = levels_of(layer)[0], _matrix(image, layer)[-ndim:]
        labels = labels if is_lazy(labels) else np.asarray(labels) != 0
        if labels.ndim > ndim:
            labels = labels.any(axis=tuple(range(labels.ndim - ndim)))
        marks = partial(labelled, labels, matrix)
        parts = None if is_lazy(labels) else [np.array(labels.shape), np.packbits(labels), matrix]
    else:
        matrix = _matrix(layer, image)[-ndim:]
        # Rounding undoes the error of going through world coordinates.
        parts = [np.round(one @ matrix[:, :-1].T + matrix[:, -1], 6) for one in _outlines(layer)]
        marks = partial(outlined, parts)
    digest = hashlib.sha256(b"|".join(part.tobytes() for part in parts or ())).hexdigest()[:16]
    return Mask(layer.name, shape, marks, left_out, "" if parts is None else digest)


def object_layers(viewer: Any) -> list[Any]:
    """Return the viewer's labels and points layers, topmost first."""
    return [layer for layer in reversed(list(viewer.layers)) if isinstance(layer, Labels | Points)]


def read_objects(layer: Any, image: Any, radius: float) -> Callable[[], Any]:
    """Return a function that gives the objects of `layer` as labels on the pixels of `image`.

    A point becomes a disc of this `radius`. The labels are one long on the axes that `layer` lacks.
    """
    if (ndim := layer.ndim) > image.ndim:
        raise ValueError(f"{layer.name} has more axes than {image.name}.")
    shape = tuple(full_data(image).shape[: image.ndim][-ndim:])
    spread = (None,) * (image.ndim - ndim)
    if isinstance(layer, Points):
        matrix = _matrix(layer, image)[-ndim:]
        points = np.asarray(layer.data) @ matrix[:, :-1].T + matrix[:, -1]
        return lambda: discs(points, radius, shape)[spread]
    labels, matrix = levels_of(layer)[0], _matrix(image, layer)[-ndim:, -ndim - 1 :]
    labels = labels if is_lazy(labels) else np.array(labels)
    return lambda: lazy_labels(labels, matrix, shape)[spread]


def pixels_in_shape(
    viewer: Any, image: Any, shapes: Any
) -> tuple[tuple[slice, slice], NDArray[np.bool_]]:
    """Return the rows and columns around the selected or else last area, and its pixels there."""
    areas = [i for i, kind in enumerate(shapes.shape_type) if kind not in ("line", "path")]
    if not areas:
        raise ValueError(f"Draw a rectangle, an ellipse or a polygon in {shapes.name}.")
    index = ([i for i in areas if i in shapes.selected_data] or areas)[-1]
    corners = in_pixels(viewer, image, shapes, index)
    corners = np.round(_ellipse(corners) if shapes.shape_type[index] == "ellipse" else corners, 3)
    if (window := box_around(image, corners)) is not None:
        if max(shape_of(window)) > _LONGEST_SIDE:
            raise ValueError(f"The shape is more than {_LONGEST_SIDE} pixels across: shrink it.")
        inside = outlined([corners], [np.arange(part.start, part.stop, 1.0) for part in window])
        if inside.any():
            return window, inside
    raise ValueError("The shape holds no pixel of the image: move or enlarge it.")


def _ellipse(box: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the outline of an ellipse, which napari keeps as the corners of its box."""
    angles = np.linspace(0, 2 * np.pi, _ELLIPSE_CORNERS, endpoint=False)[:, None]
    first, second = (box[1] - box[0]) / 2, (box[3] - box[0]) / 2
    return np.asarray(box.mean(axis=0) + np.cos(angles) * first + np.sin(angles) * second)


def _matrix(source: Any, target: Any) -> NDArray[np.float64]:
    """Return the matrix that turns (a place in `source`'s data, 1) into one in `target`'s."""
    lacking = np.zeros(max(target.ndim - source.ndim, 0))
    origin, *steps = (
        np.array(target.world_to_data([*lacking, *source.data_to_world(point)]), float)
        for point in (np.zeros(source.ndim), *np.eye(source.ndim))
    )
    return np.column_stack([*(step - origin for step in steps), origin])


def _outlines(shapes: Any) -> Iterator[NDArray[np.float64]]:
    """Yield the shapes as polygons; a line covers its width."""
    for data, kind, width in zip(shapes.data, shapes.shape_type, shapes.edge_width, strict=True):
        corners = np.array(data, float)
        if np.ptp(corners[:, :-2], axis=0).any():
            raise ValueError(
                f"A shape in {shapes.name} does not lie in a plane of the image. Draw the mask in "
                "a 2D view of the last two axes."
            )
        if kind == "ellipse":
            yield _ellipse(corners)
        elif kind in ("line", "path"):
            for start, stop in pairwise(corners):
                down, across = (stop - start)[-2:]
                if length := np.hypot(down, across):
                    side = np.zeros_like(start)
                    side[-2:] = np.array([across, -down]) * width / 2 / length
                    yield np.array([start + side, stop + side, stop - side, start - side])
        else:
            yield corners

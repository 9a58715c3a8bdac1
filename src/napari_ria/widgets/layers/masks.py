"""Reading Labels, Shapes and Points layers as marks on an image layer: a mask, or its objects."""

from collections.abc import Sequence

import dask.array as da
import numpy as np
from napari import Viewer
from napari.layers import Image as ImageLayer
from napari.layers import Labels, Layer, Points, Shapes
from numpy.typing import NDArray

from ...checks import Pixels, is_lazy
from ...image.marks import Marks, discs
from .images import full_data, layers_of, levels_of

# Shapes that span more pixels than this are drawn on a coarser grid.
_LONGEST_SIDE = 4096


def read_marks(
    layer: Labels | Shapes | Points, image: ImageLayer, every_plane: bool = False, radius: float = 0
) -> Marks:
    """Return what `layer` marks on `image` now; later edits in memory do not change it.

    The marks hold all along the axes that `layer` lacks. With `every_plane`, it is taken to lack
    all but the last two. A point marks a disc of this `radius`.
    """
    ndim = 2 if every_plane else min(layer.ndim, image.ndim)
    lengths = tuple(full_data(image).shape[: image.ndim][-ndim:])
    labels: Pixels
    if isinstance(layer, Labels):
        own, matrix = levels_of(layer)[0], _matrix(image, layer)[-ndim:]
        copy = da.asarray(own) if is_lazy(own) else np.array(own)
        labels = copy.max(tuple(range(layer.ndim - ndim))) if layer.ndim > ndim else copy
    else:
        to_pixels = _matrix(layer, image)[-ndim:]
        # Rounding undoes the error of going through world coordinates.
        placed = [np.round(one @ to_pixels[:, :-1].T + to_pixels[:, -1], 6) for one in layer.data]
        corner, step, shape = _grid_around(placed, lengths, radius)
        placed = [(one - corner) / step for one in placed]
        if isinstance(layer, Points):
            labels = discs(np.array(placed), radius / step[-1], shape)
        else:
            labels = Shapes(placed, shape_type=layer.shape_type, ndim=ndim).to_labels(shape)
        lacking = np.zeros((ndim, image.ndim - ndim))
        matrix = np.column_stack([lacking, np.diag(1 / step), -corner / step])
    return Marks(layer.name, labels, matrix, (1,) * (image.ndim - ndim) + lengths)


def mark_at(viewer: Viewer, position: Sequence[float]) -> tuple[Layer | None, int]:
    """Return the topmost visible layer with a mark at a `position` in the world, and its number."""
    for layer in (one for one in layers_of(viewer, Labels, Points, Shapes) if one.visible):
        found = layer.get_value(position, world=True)
        if isinstance(layer, Labels):
            number = found[1] if found and layer.multiscale else found
        else:
            index = found[0] if found and isinstance(layer, Shapes) else found
            number = index is not None and index + 1
        if number:
            return layer, int(number)
    return None, 0


def _grid_around(
    vertices: list[NDArray[np.float64]], lengths: tuple[int, ...], margin: float
) -> tuple[NDArray[np.float64], NDArray[np.float64], tuple[int, ...]]:
    """Return the first pixel, the steps and the shape of a grid over the marked pixels."""
    points = np.vstack(vertices or [np.zeros(len(lengths))])
    reach = np.array([0] * (len(lengths) - 2) + [margin] * 2)
    low = np.clip(np.floor(points.min(axis=0) - reach), 0, np.subtract(lengths, 1))
    high = np.clip(np.ceil(points.max(axis=0) + reach), low, np.subtract(lengths, 1))
    step = np.ones(len(lengths))
    step[-2:] = np.ceil((high - low + 1)[-2:].max() / _LONGEST_SIDE)
    return low, step, tuple(np.ceil((high - low) / step + 1).astype(int).tolist())


def _matrix(source: Layer, target: Layer) -> NDArray[np.float64]:
    """Return the matrix that turns (a place in `source`'s data, 1) into one in `target`'s."""
    lacking = np.zeros(max(target.ndim - source.ndim, 0))
    origin, *steps = (
        np.array(target.world_to_data([*lacking, *source.data_to_world(point)]), float)
        for point in (np.zeros(source.ndim), *np.eye(source.ndim))
    )
    return np.column_stack([*(step - origin for step in steps), origin])

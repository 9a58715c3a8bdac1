"""Reading images piece by piece, so that none has to fit in memory."""

import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays.layout import Layout
from ..checks import is_lazy
from ..settings import OPTIONS
from ..slices import Region, cut, shape_of

# Smaller chunks are read together: a read costs about as much as scoring a few thousand pixels.
_SIDE = 1024
# A chunk is read once and whole, since any part of it costs as much; only past this is it split.
_MOST_VALUES = 2**25


def plane_axes(shape: tuple[int, ...], channel_axis: int | None) -> tuple[int, int]:
    """Return the axes of the rows and the columns: the last two that are not `channel_axis`."""
    layout = Layout.of(shape, OPTIONS["channel_axis"].check("channel_axis", channel_axis))
    return layout.y, layout.x


def bounded(region: Any, shape: tuple[int, ...]) -> Region:
    """Return `region` as one slice for each axis, with both ends given; None is everything."""
    return Layout.of(shape, None).check_region(region)


def pieces(images: list[Any], region: Region, plane: tuple[int, int]) -> list[Region]:
    """Split `region` along the chunks of `images`: by planes, then by rows, then by columns."""
    shape = shape_of(region)
    sizes = [1] * len(shape)
    for image in filter(is_lazy, images):
        chunk = getattr(image, "chunksize", image.chunks)
        sizes = [max(pair) for pair in zip(sizes, chunk, strict=True)]
    for axis in plane:
        sizes[axis] *= max(1, _SIDE // sizes[axis])
    while math.prod(spans := list(map(min, sizes, shape))) > _MOST_VALUES:
        longest = spans.index(max(spans))
        sizes[longest] = math.ceil(spans[longest] / 2)

    order = [axis for axis in range(len(shape)) if axis not in plane] + list(plane)
    return [
        tuple(parts[order.index(axis)] for axis in range(len(shape)))
        for parts in itertools.product(*(cut(region[axis], sizes[axis]) for axis in order))
    ]


def cropped(image: Any, region: tuple[slice | int, ...]) -> Any:
    """Return a part of `image` without reading it, which indexing a zarr array would do."""
    if is_lazy(image):
        import dask.array as da

        image = da.asarray(image)
    return image[region]


def read_planes(image: Any, piece: Region, plane: tuple[int, int]) -> NDArray[Any]:
    """Return a piece of `image` in memory, as (planes, rows, columns)."""
    values = np.moveaxis(np.asarray(image[piece]), plane, (-2, -1))
    return values.reshape(-1, *values.shape[-2:])

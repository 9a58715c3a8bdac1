"""A view of a layer's pixels with a hole in it, for a smaller layer to fill."""

import math
from collections.abc import Sequence

import numpy as np
from napari.layers import Image as ImageLayer
from numpy.typing import DTypeLike, NDArray

from ...checks import Pixels
from ...slices import Region
from .images import full_data, levels_of

# These ignore transparency. Their colormaps begin at white, which changes nothing below.
_DARKENING = ("minimum", "multiplicative")


class Holed:
    """An array that reads as `data`, but as `fill` where every axis's flag in `inside` is set.

    Indexing reads nothing, so napari can take a plane from data of any size. dask would copy
    an array in memory whenever the hole moves.
    """

    def __init__(
        self, data: Pixels, inside: Sequence[NDArray[np.bool_]] | None, fill: np.number
    ) -> None:
        self._data, self._inside, self._fill = data, inside, fill
        self.shape, self.dtype = tuple(data.shape), np.result_type(data.dtype, fill)
        self.ndim, self.size = len(self.shape), math.prod(self.shape)

    def __getitem__(self, key: object) -> "Holed | NDArray[np.number]":
        parts = key if isinstance(key, tuple) else (key,)
        if not all(isinstance(part, int | np.integer | slice) for part in parts):
            return np.asarray(np.asarray(self)[parts])
        inside = None
        if self._inside is not None:
            taken = [flags[part] for flags, part in zip(self._inside, parts, strict=False)]
            if all(flags.any() for flags in taken):
                inside = [flags for flags in taken if flags.ndim] + [*self._inside[len(parts) :]]
        return Holed(self._data[parts], inside, self._fill)

    def __array__(
        self, dtype: DTypeLike | None = None, copy: bool | None = None
    ) -> NDArray[np.number]:
        values = np.asarray(self._data).astype(self.dtype)
        if self._inside is not None:
            values[np.ix_(*self._inside)] = self._fill
        return values if dtype is None else values.astype(dtype)


def part_under(layer: ImageLayer, base: ImageLayer) -> Region | None:
    """Return the slices of `base` that `layer` lies on, or None if that is all of it."""
    corner = np.round(base.world_to_data(layer.data_to_world([0] * layer.ndim))).astype(int)
    extent = full_data(layer).shape[layer.ndim - base.ndim : layer.ndim]
    lengths = full_data(base).shape[: base.ndim]
    part = tuple(
        slice(max(start, 0), min(start + count, length))
        for start, count, length in zip(corner, extent, lengths, strict=True)
    )
    return None if part == tuple(slice(0, length) for length in lengths) else part


def with_hole(base: ImageLayer, hole: Region) -> Pixels | list[Pixels]:
    """Return the data of a layer that shows `base` everywhere but in `hole`."""
    levels = levels_of(base)
    fill: np.number = np.float32(np.nan)
    if base.rgb:
        top = np.iinfo(levels[0].dtype).max if levels[0].dtype.kind in "iu" else 1
        fill = levels[0].dtype.type(top if base.blending in _DARKENING else 0)
    elif base.blending in _DARKENING:
        fill = np.finfo(np.float32).min
    holed: list[Pixels] = []
    for level in levels:
        inside = [np.ones(length, bool) for length in level.shape]
        for flags, part, length in zip(inside, hole, levels[0].shape, strict=False):
            flags[: round(part.start * len(flags) / length)] = False
            flags[round(part.stop * len(flags) / length) :] = False
        holed.append(Holed(level, inside, fill))
    return holed if base.multiscale else holed[0]

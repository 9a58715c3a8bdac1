"""A file's pixels for layers: in memory if they are few, and else read as they are shown."""

import math
import weakref
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from ...checks import is_lazy
from ...files.formats import open_file
from ...files.formats.base import reading
from ...image import Image
from .entries import Entry

#: Up to this much is read at once, and the file closed.
EAGER_BYTES = 2**28
#: A plane longer than this may not fit a graphics card's texture, and is shown as a pyramid.
LONGEST_PLANE = 8192
_COARSEST_SIDE = 2048

_open: "weakref.WeakSet[InUse]" = weakref.WeakSet()


class InUse:
    """Files that no save may replace for as long as a lazy array is read from them."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self.paths = [path.resolve() for path in paths]
        _open.add(self)

    def lazy_levels(self, image: Image) -> list[Any]:
        """Return an image's levels as dask arrays, which keep the file open."""
        with reading():
            levels = image.pixels.levels()  # type: ignore[attr-defined]
        return [
            level.map_blocks(_KeepOpen(self), meta=np.empty((0,) * level.ndim, level.dtype))
            if is_lazy(level)
            else level
            for level in levels
        ]


class OpenFile(InUse):
    """An open file, which stays open until `close` or until no lazy array needs it any more."""

    def __init__(self, path: Path) -> None:
        self.file = open_file(path)
        self._finalizer = weakref.finalize(self, self.file.close)
        super().__init__([path])

    def close(self) -> None:
        self._finalizer()
        _open.discard(self)


class _KeepOpen:
    """A step of a dask graph that does nothing but refer to the file."""

    def __init__(self, source: InUse) -> None:
        self._source = source
        self._token = uuid4().hex

    def __call__(self, block: Any) -> Any:
        return block

    def __dask_tokenize__(self) -> str:
        # napari caches blocks by their keys, and the file may have changed since it was last open.
        return self._token


def paths_in_use() -> list[Path]:
    """Return the files that lazy layers, or results made from them, are still read from."""
    return [path for source in list(_open) for path in source.paths]


def layer_levels(levels: Sequence[Any], image: Image, entry: Entry) -> list[Any]:
    """Return one layer's part of an image's levels, with coarser ones if its planes need them."""
    split, axes = entry.axes_in(image)
    kept = sorted(axis for axis in axes if axis is not None)
    index = tuple(
        slice(None) if axis in kept else entry.channel if axis == split else 0
        for axis in range(len(image.shape))
    )
    order = [kept.index(axis) for axis in axes if axis is not None]
    spread = tuple(None if axis is None else slice(None) for axis in axes)
    found = [level[index].transpose(order)[spread] for level in levels]
    if _side(found[-1], entry) > LONGEST_PLANE:
        coarsest = found[-1]
        for power in range(1, math.ceil(math.log2(_side(coarsest, entry) / _COARSEST_SIDE)) + 1):
            step = slice(None, None, 2**power)
            found.append(coarsest[(..., step, step, *[slice(None)] * entry.rgb)])
    return found


def _side(level: Any, entry: Entry) -> int:
    return int(max(level.shape[-3:-1] if entry.rgb else level.shape[-2:]))

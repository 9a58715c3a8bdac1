"""TIFF pages as a dask array, which decodes only the strips or tiles that are asked for."""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from ...scratch import RawArray
from ..base import reading

# About the side of a dask chunk: tiles are often so small that a task each would cost more.
_SIDE = 1024


def lazy_pages(pages: Sequence[Any], shape: tuple[int, ...]) -> Any:
    """Return the pixels of `pages` in this shape."""
    key = pages[0].keyframe
    # Were the pages one axis, dask would read many of them to split it into time, depth and so on.
    leading = next(
        (shape[:n] for n in range(len(shape)) if math.prod(shape[:n]) == len(pages)), (len(pages),)
    )
    source = _Pages(pages, leading)
    depth, rows, columns = source.piece
    chunks = (1, depth, rows * max(_SIDE // rows, 1), columns * max(_SIDE // columns, 1), -1)
    meta = np.empty((0,) * source.ndim, key.dtype)
    array = da.from_array(source, (1,) * len(leading) + chunks, name=False, fancy=False, meta=meta)
    return array.reshape(shape)


class _Pages:
    """An array of (*leading, separate sample, depth, row, column, sample)."""

    def __init__(self, pages: Sequence[Any], leading: tuple[int, ...]) -> None:
        self._pages, self._leading, self._key = pages, leading, pages[0].keyframe
        key = self._key
        self.shape, self.dtype, self.ndim = (*leading, *key.shaped), key.dtype, len(leading) + 5
        # tifffile reads tags as it makes the decoder, which threads must not do at once.
        self._decode = key.decode
        if key.is_final:
            self.piece = (1, 1, 1)
        elif key.is_tiled:
            self.piece = (key.tiledepth, key.tilelength, key.tilewidth)
        else:
            self.piece = (1, key.rowsperstrip, key.imagewidth)

    def __getitem__(self, window: tuple[slice | int, ...]) -> NDArray[Any]:
        wanted = [range(n)[part] for part, n in zip(window, self.shape, strict=True)]
        spans = [one if isinstance(one, range) else range(one, one + 1) for one in wanted]
        values = np.zeros(list(map(len, spans)), self.dtype)
        if values.size:
            outer, inner = spans[:-5], spans[-5:]
            box = [slice(min(span), max(span) + 1) for span in inner]
            strides = tuple(slice(None, None, span.step) for span in inner)
            for place, index in zip(np.ndindex(values.shape[:-5]), product(*outer), strict=True):
                page = self._pages[int(np.ravel_multi_index(index, self._leading)) if index else 0]
                with reading():
                    values[place] = self._read(page, box)[strides]
        return values.reshape([len(one) for one in wanted if isinstance(one, range)])

    def _read(self, page: Any, box: list[slice]) -> NDArray[Any]:
        key, file = self._key, page.parent.filehandle
        if key.is_final:
            stored = key.dtype.newbyteorder(page.parent.byteorder)
            return RawArray(file.path, key.shaped, stored, page.dataoffsets[0])[tuple(box)]
        if file.closed:
            raise ValueError("it has been closed; open it again")
        sides = (1, *self.piece, key.shaped[-1])
        grid = [-(-length // side) for length, side in zip(key.shaped, sides, strict=True)]
        values = np.zeros([part.stop - part.start for part in box], key.dtype)
        cells = [range(p.start // n, -(-p.stop // n)) for p, n in zip(box, sides, strict=True)]
        for cell in product(*cells):
            index = int(np.ravel_multi_index(cell, grid))
            # A sparse file stores no tile where it holds only zeros.
            if not (page.dataoffsets[index] and page.databytecounts[index]):
                continue
            with file.lock:
                file.seek(page.dataoffsets[index])
                data = file.read(page.databytecounts[index])
            piece, start, _ = self._decode(
                data, index, jpegtables=page.jpegtables, jpegheader=key.jpegheader
            )
            source, target = [], []
            for part, at, length in zip(box, start, (1, *piece.shape), strict=True):
                low, high = max(part.start, at), min(part.stop, at + length)
                source.append(slice(low - at, high - at))
                target.append(slice(low - part.start, high - part.start))
            values[tuple(target)] = piece[None][tuple(source)]
        return values

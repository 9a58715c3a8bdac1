"""Arrays that are read from their file a window at a time."""

import io
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...slices import Region, shape_of, within
from ..scratch import RawArray
from .base import check_piece, check_size, damaged, reading

# Pieces that fill less of their bounding box than this have garbled places.
_LEAST_FILLED = 0.01


class WholeReads(io.RawIOBase):
    """A file for a library to read, which refuses to be read past its end.

    nd2 and czifile would fill a cut frame with zeros, and take any memory that a header claims.
    nd2 would also map a plain file, and so hold all that it has read.
    """

    def __init__(self, file: io.FileIO) -> None:
        self._file, self.name = file, str(file.name)
        self.seek, self.tell, self.close = file.seek, file.tell, file.close  # type: ignore[method-assign]

    def read(self, size: int = -1, /) -> bytes:
        start = self.tell()
        if size > self.seek(0, 2) - self.seek(start):
            raise damaged("a part of it lies past its end")
        return self._file.read(size)

    def readinto(self, buffer: Any, /) -> int:
        room = memoryview(buffer).cast("B")
        room[:] = self.read(len(room))
        return len(room)

    def seekable(self) -> bool:
        return True


class Mapped:
    """The part `index` of uncompressed values, with its axes in this `order`."""

    def __init__(self, raw: RawArray, index: tuple[Any, ...], order: tuple[int, ...]) -> None:
        self.raw, self.index, self.order, self.dtype = raw, index, order, raw.dtype
        self.shape = np.broadcast_to(0, raw.shape)[index].transpose(order).shape
        self.ndim, self.chunks = len(order), raw.reshape(self.shape).chunks

    def __getitem__(self, key: Any) -> NDArray[Any]:
        with reading():
            return np.array(self.raw.mapped()[self.index].transpose(self.order)[key], self.dtype)


class Piece(NamedTuple):
    """A frame or tile. `fetch` returns it as something that can be sliced."""

    start: tuple[int, ...]
    shape: tuple[int, ...]
    fetch: Callable[[], Any]


class Mosaic:
    """The box around some pieces, or `box` if it is given; what no piece covers is zero.

    Attributes
    ----------
    box
        Where the array lies, in the coordinates of the pieces.
    has_gaps, has_overlaps
        Whether there are fewer values, or more, in the pieces than in the box.
    """

    def __init__(
        self, axes: str, pieces: Sequence[Piece], dtype: np.dtype[Any], box: Region | None = None
    ) -> None:
        self._pieces, self.dtype = pieces, dtype.newbyteorder("=")
        self._starts = np.array([piece.start for piece in pieces], np.int64)
        self._stops = self._starts + [piece.shape for piece in pieces]
        self.box = box or tuple(
            map(slice, self._starts.min(axis=0).tolist(), self._stops.max(axis=0).tolist())
        )
        self.shape, self.ndim = shape_of(self.box), len(axes)
        check_size(axes, self.shape)
        check_piece(largest := max((piece.shape for piece in pieces), key=math.prod), dtype)
        self.chunks = tuple(map(min, largest, self.shape))
        filled = sum(math.prod(piece.shape) for piece in pieces) / math.prod(self.shape)
        self.has_gaps, self.has_overlaps = filled < 1, filled > 1
        if box is None and filled < _LEAST_FILLED:
            raise damaged(f"its pixels fill almost none of the shape {self.shape} that it claims")

    def __getitem__(self, key: Any) -> NDArray[Any]:
        parts = list(key) if isinstance(key, tuple) else [key]
        at = parts.index(...) if ... in parts else len(parts)
        parts[at : at + 1] = [slice(None)] * (len(self.shape) - len(parts) + (at < len(parts)))
        window: list[slice] = []
        rest: list[Any] = []
        for part, span in zip(parts, self.box, strict=True):
            picked = range(span.start, span.stop)[part]
            rest.append(slice(None, None, picked.step) if isinstance(picked, range) else 0)
            ends = [*picked[:1], *picked[-1:]] if isinstance(picked, range) else [picked]
            window.append(slice(min(ends), max(ends) + 1) if ends else slice(0, 0))
        with reading():
            return np.asarray(self._read(window)[tuple(rest)])

    def _read(self, window: Sequence[slice]) -> NDArray[Any]:
        values = np.zeros(shape_of(window), self.dtype)
        low, high = [part.start for part in window], [part.stop for part in window]
        for index in np.flatnonzero(((self._starts < high) & (self._stops > low)).all(axis=1)):
            start, stop = self._starts[index], self._stops[index]
            shared = tuple(map(slice, np.maximum(start, low), np.minimum(stop, high)))
            piece = self._pieces[int(index)].fetch()
            values[within(shared, window)] = piece[within(shared, tuple(map(slice, start, stop)))]
        return values

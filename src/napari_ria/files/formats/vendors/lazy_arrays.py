"""Arrays that are read from their file a window at a time.

They hold no open file, so threads and the workers of a cluster can share them.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....slices import Region, shape_of, within
from ..base import check_piece, check_streamed, damaged, reading

_CHUNK_SIDE = 1024
# Pieces that fill less of their bounding box than this have garbled places.
_LEAST_FILLED = 0.01


class LazyArray(ABC):
    """An array that takes integers and slices as numpy does.

    Attributes
    ----------
    is_packed
        Whether reading any of a chunk costs as much as reading all of it.
    """

    axes: str
    shape: tuple[int, ...]
    is_packed = False

    @property
    @abstractmethod
    def dtype(self) -> np.dtype[Any]:
        """The type of what is read, in this machine's byte order."""

    @abstractmethod
    def read(self, window: Region) -> NDArray[Any]:
        """Return a copy of a window that is not empty."""

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def chunks(self) -> tuple[int, ...]:
        pairs = zip(self.axes, self.shape, strict=True)
        return tuple(min(n, _CHUNK_SIDE) if letter in "YXS" else 1 for letter, n in pairs)

    def __getitem__(self, key: Any) -> Any:
        parts = list(key) if isinstance(key, tuple) else [key]
        at = parts.index(...) if ... in parts else len(parts)
        parts[at : at + 1] = [slice(None)] * (self.ndim - len(parts) + (at < len(parts)))
        window: list[slice] = []
        rest: list[Any] = []
        for part, length in zip(parts, self.shape, strict=True):
            picked = range(length)[part]
            rest.append(slice(None, None, picked.step) if isinstance(picked, range) else 0)
            ends = [*picked[:1], *picked[-1:]] if isinstance(picked, range) else [picked]
            window.append(slice(min(ends), max(ends) + 1) if ends else slice(0, 0))
        if not all(shape := shape_of(window)):
            return np.empty(shape, self.dtype)[tuple(rest)]
        with reading():
            return self.read(tuple(window))[tuple(rest)]


@dataclass(frozen=True)
class Strided(LazyArray):
    """Uncompressed values whose first lies at `offset`, with a step in bytes along each axis."""

    path: Path
    offset: int
    axes: str
    shape: tuple[int, ...]
    strides: tuple[int, ...]
    stored: np.dtype[Any]

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.stored.newbyteorder("=")

    def read(self, window: Region) -> NDArray[Any]:
        shape = shape_of(window)
        first = sum(part.start * step for part, step in zip(window, self.strides, strict=True))
        reaches = [(n - 1) * step for n, step in zip(shape, self.strides, strict=True)]
        before = sum(-reach for reach in reaches if reach < 0)
        size = sum(map(abs, reaches)) + self.stored.itemsize
        mapped = np.memmap(self.path, np.uint8, "r", self.offset + first - before, size)
        values = np.ndarray(shape, self.stored, mapped, before, self.strides)
        return np.array(values, self.dtype, order="C")


class Piece(NamedTuple):
    """A frame or tile. `fetch` returns it as something that can be sliced."""

    start: tuple[int, ...]
    shape: tuple[int, ...]
    fetch: Callable[[], Any]


class Mosaic(LazyArray):
    """The box around some pieces, or `box` if it is given; what no piece covers is zero.

    Attributes
    ----------
    box
        Where the array lies, in the coordinates of the pieces.
    has_gaps, has_overlaps
        Whether there are fewer values, or more, in the pieces than in the box.
    """

    def __init__(
        self,
        axes: str,
        pieces: Sequence[Piece],
        dtype: np.dtype[Any],
        is_packed: bool,
        box: Region | None = None,
    ) -> None:
        self.axes, self.is_packed, self._pieces, self._dtype = axes, is_packed, pieces, dtype
        self._starts = np.array([piece.start for piece in pieces], np.int64)
        self._stops = self._starts + [piece.shape for piece in pieces]
        self.box = box or tuple(
            map(slice, self._starts.min(axis=0).tolist(), self._stops.max(axis=0).tolist())
        )
        self.shape = shape_of(self.box)
        check_size(axes, self.shape)
        self._largest = max((piece.shape for piece in pieces), key=math.prod)
        if is_packed:
            check_piece(self._largest, dtype)
        filled = sum(math.prod(piece.shape) for piece in pieces) / math.prod(self.shape)
        self.has_gaps, self.has_overlaps = filled < 1, filled > 1
        if box is None and filled < _LEAST_FILLED:
            raise damaged(f"its pixels fill almost none of the shape {self.shape} that it claims")

    @property
    def dtype(self) -> np.dtype[Any]:
        return self._dtype.newbyteorder("=")

    @property
    def chunks(self) -> tuple[int, ...]:
        return tuple(map(min, self._largest, self.shape)) if self.is_packed else super().chunks

    def read(self, window: Region) -> NDArray[Any]:
        values = np.zeros(shape_of(window), self.dtype)
        low = np.add([part.start for part in window], [part.start for part in self.box])
        high = low + values.shape
        wanted = tuple(map(slice, low, high))
        for index in np.flatnonzero(((self._starts < high) & (self._stops > low)).all(axis=1)):
            start, stop = self._starts[index], self._stops[index]
            shared = tuple(map(slice, np.maximum(start, low), np.minimum(stop, high)))
            piece = self._pieces[int(index)].fetch()
            values[within(shared, wanted)] = piece[within(shared, tuple(map(slice, start, stop)))]
        return values


def check_size(axes: str, shape: Sequence[int]) -> None:
    """Refuse a shape that is impossible or past the limits."""
    if min(shape) < 1:
        raise damaged(f"it claims the shape {tuple(shape)}")
    planes = (n for letter, n in zip(axes, shape, strict=True) if letter not in "YXS")
    check_streamed(shape, math.prod(planes))


def read_bytes(path: Path, offset: int, size: int) -> bytes:
    """Return exactly `size` bytes, and take no memory for a size that the file cannot hold."""
    with path.open("rb") as file:
        if min(offset, size) < 0 or offset + size > file.seek(0, 2):
            raise damaged("a part of it lies past its end")
        file.seek(offset)
        return file.read(size)

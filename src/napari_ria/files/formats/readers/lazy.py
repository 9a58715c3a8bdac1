"""Dask arrays that read a file a window at a time. They pickle, so a cluster can read them too."""

import io
import mmap
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from threading import Lock
from typing import Any, Generic, TypeVar
from uuid import uuid4

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from ....slices import Region, shape_of
from ...scratch import TILE_SIDE, chunk_for
from ..errors import FileError, damaged, reading

Values = NDArray[Any]
Opened = TypeVar("Opened")


class Window:
    """The task that reads a chunk of the file at `path`."""

    def __init__(
        self,
        path: Path,
        read: Callable[[Region], Values],
        shape: Sequence[int],
        chunk: Sequence[int],
        dtype: np.dtype[Any],
    ) -> None:
        self.path, self._read, self._stamp = path, read, _stamp(path)
        self._grid, self._dtype = list(zip(shape, chunk, strict=True)), dtype
        # napari caches chunks by their keys, and a file may change between two openings.
        self.__name__ = f"read-{uuid4().hex}"

    def __dask_tokenize__(self) -> str:
        return self.__name__

    def __call__(self, block_id: tuple[int, ...] = ()) -> Values:
        if _stamp(self.path) != self._stamp:
            raise FileError("it has changed since it was opened")
        places = zip(block_id, self._grid, strict=True)
        window = tuple(slice(at * step, min((at + 1) * step, end)) for at, (end, step) in places)
        with reading():
            return np.asarray(self._read(window), self._dtype).reshape(shape_of(window))


def _stamp(path: Path) -> tuple[int, int] | None:
    return None if path.is_dir() else ((status := path.stat()).st_size, status.st_mtime_ns)


def lazy_array(
    path: Path,
    read: Callable[[Region], Values],
    shape: Sequence[int],
    dtype: np.dtype[Any],
    unit: Sequence[int],
) -> da.Array:
    """Return what `read` gives for each window, in chunks of whole `unit`s."""
    dtype = dtype.newbyteorder("=")
    chunk = chunk_for(shape, dtype, unit)
    array: da.Array = da.map_blocks(
        Window(path, read, shape, chunk, dtype),
        chunks=da.core.normalize_chunks(tuple(chunk), tuple(shape)),
        meta=np.empty((0,) * len(shape), dtype),
    )
    return array


def lazy_planes(
    path: Path,
    read: Callable[[int, Region], Values],
    places: NDArray[np.integer],
    plane: Sequence[int],
    dtype: np.dtype[Any],
    unit: Sequence[int],
) -> da.Array:
    """Return a `plane` for each of `places`, which tell `read` where it is; -1 gives zeros."""
    places = np.asarray(places)
    shape, unit = (*places.shape, *plane), (*[1] * places.ndim, *unit)
    return lazy_array(path, partial(_read_planes, read, places, dtype), shape, dtype, unit)


def _read_planes(
    read: Callable[[int, Region], Values],
    places: NDArray[np.integer],
    dtype: np.dtype[Any],
    window: Region,
) -> Values:
    values = np.zeros(shape_of(window), dtype)
    for index, place in np.ndenumerate(places[window[: places.ndim]]):
        if place >= 0:
            values[index] = read(int(place), window[places.ndim :])
    return values


def offsets_of(shape: Sequence[int], strides: Sequence[int]) -> NDArray[np.integer]:
    """Return the offset of each index of `shape`."""
    parts = zip(np.indices(shape, np.int64, sparse=True), strides, strict=True)
    return np.asarray(sum(index * stride for index, stride in parts))


def raw_planes(
    path: Path,
    offsets: NDArray[np.integer],
    plane: Sequence[int],
    dtype: np.dtype[Any],
    strides: Sequence[int] | None = None,
) -> da.Array:
    """Return uncompressed planes that start at these `offsets` in the file."""
    read = partial(_read_raw, path, tuple(plane), dtype, strides)
    return lazy_planes(path, read, offsets, plane, dtype, [TILE_SIDE] * len(plane))


def _read_raw(
    path: Path,
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    strides: Sequence[int] | None,
    offset: int,
    window: Region,
) -> Values:
    # A lasting map would count every page that it ever touched as the process's memory.
    with path.open("rb", 0) as file:
        mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    return np.ndarray(shape, dtype, mapped, offset, strides)[window]


class Handle(Generic[Opened]):
    """A library's object, which is opened at its first use and closed when the handle goes."""

    def __init__(self, opener: Callable[[ExitStack], Opened]) -> None:
        self._opener, self._lock, self._held = opener, Lock(), ExitStack()
        self._opened: Opened | None = None
        weakref.finalize(self, self._held.close)

    def __reduce__(self) -> tuple[object, ...]:
        return Handle, (self._opener,)

    @contextmanager
    def use(self) -> Iterator[Opened]:
        """Yield the object to one thread at a time."""
        with self._lock:
            if self._opened is None:
                self._opened = self._opener(self._held)
            yield self._opened


class WholeReads(io.RawIOBase):
    """A file for a library to read, which refuses to be read past its end.

    nd2 and czifile would fill a cut frame with zeros, and take any memory that a header claims.
    nd2 would also map a plain file, and so hold all that it has read.
    """

    def __init__(self, path: Path) -> None:
        self._file, self.name = path.open("rb", 0), str(path)

    def seek(self, offset: int, whence: int = 0, /) -> int:
        return self._file.seek(offset, whence)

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

    def close(self) -> None:
        self._file.close()
        super().close()

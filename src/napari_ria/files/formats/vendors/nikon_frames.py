"""The frames of an ND2 file.

The nd2 library returns zeros for a frame that is missing or cut, and maps the whole file. So frames
are found here, through the file's index of chunks.
"""

import re
import struct
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..base import damaged
from .lazy_arrays import Strided, read_bytes

_MAGIC = 0x0ABECEDA
_INDEX_END = b"ND2 CHUNK MAP SIGNATURE 0000001!"
_HEADER = struct.Struct("<IIQ")
# A frame's chunk starts with its time.
_TIME_BYTES = 8


def chunk_offsets(path: Path) -> dict[bytes, int]:
    """Return where each chunk starts, by its name."""
    end = read_bytes(path, path.stat().st_size - 40, 40)
    if not end.startswith(_INDEX_END):
        raise damaged("the index at its end is missing")
    index = read_chunk(path, int.from_bytes(end[32:], "little"))
    offsets, at = {}, 0
    while not index.startswith(_INDEX_END, at):
        stop = index.index(b"!", at) + 1
        offsets[index[at:stop]] = int.from_bytes(index[stop : stop + 8], "little")
        at = stop + 16
    return offsets


def frame_offsets(chunks: dict[bytes, int]) -> dict[int, int]:
    """Return where each frame's chunk starts, by its number."""
    matches = ((re.fullmatch(rb"ImageDataSeq\|(\d+)!", name), at) for name, at in chunks.items())
    return {int(match[1]): at for match, at in matches if match}


def read_chunk(path: Path, offset: int) -> bytes:
    """Return the content of the chunk at `offset`."""
    return read_bytes(path, *locate(path, offset))


def locate(path: Path, offset: int) -> tuple[int, int]:
    """Return the start and the size of the content of the chunk at `offset`."""
    magic, name_size, size = _HEADER.unpack(read_bytes(path, offset, _HEADER.size))
    start = offset + _HEADER.size + name_size
    if magic != _MAGIC or start + size > path.stat().st_size:
        raise damaged("a chunk is not where its index says")
    return start, size


@dataclass(frozen=True)
class FrameLayout:
    """The frames of one file, each with all `axes`; `first` is the byte of its first value."""

    path: Path
    axes: str
    shape: tuple[int, ...]
    strides: tuple[int, ...]
    dtype: np.dtype[Any]
    first: int
    size: int
    is_packed: bool

    def fetch(self, offset: int) -> Any:
        """Return the frame whose chunk starts at `offset`."""
        start, size = locate(self.path, offset)
        start, size = start + _TIME_BYTES, size - _TIME_BYTES
        if self.is_packed:
            data = zlib.decompressobj().decompress(
                read_bytes(self.path, start, size), self.size + 1
            )
            size = len(data)
        if size < self.size or (self.is_packed and size > self.size):
            raise damaged("a frame is not of the size that its header claims")
        if self.is_packed:
            return np.ndarray(self.shape, self.dtype, data, self.first, self.strides)
        start += self.first
        return Strided(self.path, start, self.axes, self.shape, self.strides, self.dtype)


def fetch_old(path: Path, index: int, shape: tuple[int, ...]) -> Any:
    """Return a frame of the first ND2 format, which holds JPEG 2000."""
    import nd2

    with nd2.ND2File(path) as file:
        return file.read_frame(index).reshape(shape)

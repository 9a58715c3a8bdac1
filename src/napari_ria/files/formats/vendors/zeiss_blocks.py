"""The subblocks of a CZI file, alike under the czifile of Python 3.11 and its rewrite for 3.12.

czifile reads the metadata and lists attachments. Pixels are decoded here, because the older
one knows no Zstandard, in which ZEN now saves, and fails at LZW.
"""

import logging
import math
import struct
import warnings
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import czifile
import imagecodecs
import numpy as np
from numpy.typing import NDArray

from ..base import check_streamed, damaged
from .lazy_arrays import Strided, read_bytes

_NONE, _JPEG, _LZW, _JPEG_XR, _ZSTD, _ZSTD_WITH_HEADER = 0, 1, 2, 4, 5, 6
# From here on a code names a system's own data, which may well be plain pixels.
_SYSTEM = 1000
_TYPES = {0: "u1", 1: "u2", 2: "f4", 3: "3u1", 4: "3u2", 8: "3f4", 9: "4u1", 12: "i4", 13: "f8"}
_FALSE_SIZE = "a tile is not of the size that it claims"
_MISPLACED = "a tile is not where its directory says"
_IN_PARTS = "it is one part of a CZI in several files; save it from ZEN as a single file"

# Without a handler, czifile prints its own lines about a flaw that the error here names.
logging.getLogger("czifile").addHandler(logging.NullHandler())


class Extent(NamedTuple):
    """A subblock along one dimension; `stored` is less than `size` in a pyramid."""

    start: int
    size: int
    stored: int


@dataclass(frozen=True)
class Subblock:
    """A tile of pixels. Its `extents` are by CZI's letters, slowest first."""

    path: Path
    offset: int
    size: int
    compression: int
    is_pyramid: bool
    has_metadata: bool
    dtype: np.dtype[Any]
    samples: int
    extents: dict[str, Extent]

    @property
    def is_packed(self) -> bool:
        return _NONE < self.compression < _SYSTEM

    @property
    def nbytes(self) -> int:
        values = math.prod(extent.stored for extent in self.extents.values())
        return values * self.samples * self.dtype.itemsize

    @property
    def is_short(self) -> bool:
        return not self.is_packed and self.size < self.nbytes

    def along(self, letter: str) -> Extent:
        return self.extents.get(letter, Extent(0, 1, 1))

    def fetch(self, letters: str) -> Any:
        """Return the pixels with these dimensions, and then any colours as red, green, blue."""
        item = self.dtype.itemsize
        steps, step = {}, self.samples * item
        for letter, extent in reversed(self.extents.items()):
            steps[letter], step = step, step * extent.stored
        shape = tuple(self.along(letter).stored for letter in letters)
        strides = tuple(steps.get(letter, 0) for letter in letters)
        data, is_rgb = self._decode() if self.is_packed else (None, False)
        first = 0
        if self.samples > 1:
            # A fourth sample is only padding.
            shape, strides = (*shape, 3), (*strides, item if is_rgb else -item)
            first = 0 if is_rgb else 2 * item
        if data is None:
            return Strided(self.path, self.offset + first, letters, shape, strides, self.dtype)
        return np.ndarray(shape, self.dtype, data, first, strides)

    def _decode(self) -> tuple[Any, bool]:
        """Return the bytes, and whether the codec has put the colours in the usual order."""
        data = read_bytes(self.path, self.offset, self.size)
        height, width = self.along("Y").stored, self.along("X").stored
        pixel = self.samples * self.dtype.itemsize
        # Given this much room, a decoder takes no more memory whatever the data claim.
        room = self.nbytes + (height + width + 1) * pixel
        try:
            if self.compression in (_JPEG, _JPEG_XR):
                is_jpeg = self.compression == _JPEG
                decode: Any = imagecodecs.jpeg8_decode if is_jpeg else imagecodecs.jpegxr_decode
                return self._fitted(decode(data, out=bytearray(room))), True
            if self.compression == _LZW:
                plain = imagecodecs.lzw_decode(data, out=room)
            elif self.compression == _ZSTD:
                plain = imagecodecs.zstd_decode(data, out=room)
            else:
                plain = imagecodecs.zstd_decode(data[data[0] :], out=room)
                # This header says that all low bytes come first, and then all high ones.
                if data[:2] == b"\3\1" and data[2] & 1 and self.dtype.itemsize == 2:
                    plain = np.frombuffer(plain, "u1").reshape(2, -1).T.tobytes()
        except (RuntimeError, ValueError):
            # Some programs mark plain pixels as compressed.
            if len(data) != self.nbytes:
                raise
            plain = data
        if len(plain) == self.nbytes:
            return plain, False
        for shape in product((height, height - 1), (width, width - 1)):
            if math.prod(shape) * pixel == len(plain):
                return self._fitted(np.frombuffer(plain, self.dtype).reshape(*shape, -1)), False
        raise damaged(_FALSE_SIZE)

    def _fitted(self, picture: NDArray[Any]) -> NDArray[Any]:
        """Return a decoded picture in the stated size, which a reduced one may miss by a pixel."""
        rows, columns = self.along("Y"), self.along("X")
        picture = np.atleast_3d(picture)
        missing = np.subtract((rows.stored, columns.stored), picture.shape[:2])
        slack = int(rows.size > rows.stored or columns.size > columns.stored)
        is_alike = (picture.dtype, picture.shape[2]) == (self.dtype, self.samples)
        if not is_alike or np.abs(missing).max() > slack:
            raise damaged(_FALSE_SIZE)
        if missing.any():
            picture = np.pad(picture, ((0, 1), (0, 1), (0, 0)), "edge")
        return np.ascontiguousarray(picture[: rows.stored, : columns.stored])


class Contents(NamedTuple):
    """What a file holds. `times` are those of its frames, in seconds."""

    subblocks: list[Subblock]
    xml: str
    attachments: list[str]
    times: list[float]


def read_contents(path: Path) -> Contents:
    """Read the directories of a file, and check that it holds all that they list."""
    _check_segment(path, 0, b"ZISRAWFILE")
    with path.open("rb") as handle:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "file is pending update")
            file: Any = czifile.CziFile(handle)
        header = file.header
        if header.file_part:
            raise ValueError(_IN_PARTS)
        # czifile would search the file for a missing segment, and take a part for the whole.
        if not header.directory_position:
            raise damaged("it has no directory; its acquisition may have crashed")
        for position, name in (
            (header.metadata_position, b"ZISRAWMETADATA"),
            (header.attachment_directory_position, b"ZISRAWATTDIR"),
        ):
            if position:
                _check_segment(path, position, name)
        positions = _subblock_positions(path, header.directory_position)
        subblocks = [_subblock(path, handle, position) for position in positions]
        # A flaw in a reduced copy is no reason to refuse what was acquired.
        subblocks = [block for block in subblocks if not (block.is_short and block.is_pyramid)]
        if any(block.is_short for block in subblocks):
            raise damaged(_FALSE_SIZE)
        xml = file.metadata() if header.metadata_position else ""
        entries = file.attachment_directory if header.attachment_directory_position else ()
        times: list[float] = []
        names = [entry.name.partition("\0")[0] for entry in entries]
        for entry, title in zip(entries, names, strict=True):
            if title == "TimeStamps":
                start = entry.file_position + 32 + 256
                (count,) = struct.unpack("<4xi", read_bytes(path, start, 8))
                times = np.frombuffer(read_bytes(path, start + 8, 8 * count), "<f8").tolist()
        return Contents(subblocks, xml, names, times)


def _check_segment(path: Path, position: int, name: bytes) -> int:
    """Return the count of bytes or entries with which a segment starts."""
    found, _, used, first = struct.unpack("<16sqqi", read_bytes(path, position, 36))
    if found.rstrip(b"\0") != name or position + 32 + max(used, first) > path.stat().st_size:
        raise damaged(f"its segment {name.decode()} is missing or cut")
    return int(first)


def _subblock_positions(path: Path, directory: int) -> list[int]:
    """Return where the subblocks start.

    The newer czifile leaves out those in other files, and takes gigabytes for a garbled entry.
    """
    count, positions = _check_segment(path, directory, b"ZISRAWDIRECTORY"), []
    with path.open("rb") as file:
        file.seek(directory + 32 + 128)
        for _ in range(count):
            schema, position, part, dimensions = struct.unpack("<2s4xqi10xi", file.read(32))
            if schema != b"DV" or not 0 < dimensions < 64:
                raise damaged("its directory is garbled")
            if part:
                raise ValueError(_IN_PARTS)
            positions.append(position)
            file.seek(20 * dimensions, 1)
    return positions


def _subblock(path: Path, handle: Any, position: int) -> Subblock:
    """Read a subblock's own header, which the two versions of czifile show differently."""
    if not 0 <= position <= handle.seek(0, 2) - 80:
        raise damaged(_MISPLACED)
    handle.seek(position)
    fields = struct.unpack("<16s16xi4xq2xi12xiB5xi", handle.read(80))
    name, metadata_size, size, pixel_type, compression, pyramid, count = fields
    if not name.startswith(b"ZISRAWSUBBLOCK") or not 0 < count < 64 or metadata_size < 0:
        raise damaged(_MISPLACED)
    if pixel_type not in _TYPES:
        raise ValueError(f"its pixels (CZI type {pixel_type}) are no integers or real numbers")
    extents = {
        letter.rstrip(b"\0").decode("ascii"): Extent(start, length, stored or length)
        for letter, start, length, stored in reversed(
            list(struct.iter_unpack("<4sii4xi", handle.read(20 * count)))
        )
    }
    if not all(len(letter) == 1 and letter.isalpha() for letter in extents):
        raise damaged("a tile's dimensions are garbled")
    offset = position + 32 + max(256, 48 + 20 * count) + metadata_size
    dtype = np.dtype(f"<{_TYPES[pixel_type]}")
    samples = math.prod(dtype.shape)
    flags = bool(pyramid), metadata_size > len("<METADATA />")
    block = Subblock(path, offset, size, compression, *flags, dtype.base, samples, extents)
    is_known = compression in (_NONE, _JPEG, _LZW, _JPEG_XR, _ZSTD, _ZSTD_WITH_HEADER)
    if not (is_known or (compression >= _SYSTEM and size == block.nbytes)):
        raise ValueError(
            f"its compression (CZI code {compression}) cannot be read; save it from ZEN "
            "uncompressed or with Zstandard"
        )
    is_empty = any(min(extent.size, extent.stored) < 1 for extent in extents.values())
    check_streamed([], math.prod(one.stored for a, one in extents.items() if a not in "YX"))
    if is_empty or offset + size > handle.seek(0, 2):
        raise damaged(_FALSE_SIZE)
    return block

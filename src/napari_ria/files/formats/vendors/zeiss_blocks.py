"""The subblocks of a CZI file, alike under today's czifile and that of 2019.

Python 3.11 has only the older one. The other libraries are under a GPL, but for slideio, which
gives neither single tiles nor their stage positions.
"""

import logging
import math
import re
import struct
from dataclasses import dataclass
from pathlib import Path
from threading import Lock
from typing import Any, NamedTuple

import czifile
import imagecodecs
import numpy as np
from numpy.typing import NDArray

from ..base import check_size, damaged

_JPEG, _LZW, _JPEG_XR, _ZSTD, _ZSTD_WITH_HEADER, _CHUNKED = 1, 2, 4, 5, 6, 7
# From here on a code names a system's own data, which may well be plain pixels.
_SYSTEM = 1000
_IS_CURRENT = hasattr(czifile.CziFile, "scenes")
_FALSE_SIZE = "a tile is not of the size that it claims"

# Without a handler, czifile prints its own lines about a flaw that the error here names.
logging.getLogger("czifile").addHandler(logging.NullHandler())


class Extent(NamedTuple):
    """A subblock along one dimension; `stored` is less than `size` in a pyramid."""

    start: int
    size: int
    stored: int


def check_directory(path: Path, header: Any) -> None:
    """Refuse what czifile would take for a whole file, or would fill the memory with."""
    with path.open("rb") as file:
        file.seek(header.directory_position)
        start = file.read(160)
        if not start.startswith(b"ZISRAWDIRECTORY\0"):
            raise damaged("it has no directory; its acquisition may have crashed")
        for _ in range(int.from_bytes(start[32:36], "little")):
            part, dimensions = struct.unpack("<14xi10xi", file.read(32))
            if not 0 < dimensions < 64:
                raise damaged("its directory is garbled")
            if part or header.file_part:
                raise ValueError("it is one part of a CZI in several files; save it as one file")
            file.seek(20 * dimensions, 1)


def content_of(entry: Any, file: Any) -> Any:
    """Return the subblock or the attachment that an entry of a directory points to."""
    return entry.read_segment_data(file) if _IS_CURRENT else entry.data_segment()


@dataclass(frozen=True, eq=False)
class Subblock:
    """A tile of pixels. Its `extents` are by CZI's letters, slowest first."""

    segment: Any
    lock: Lock
    is_pyramid: bool
    dtype: np.dtype[Any]
    samples: int
    extents: dict[str, Extent]

    @classmethod
    def of(cls, entry: Any, file: Any, lock: Lock) -> "Subblock":
        """Return the subblock of an entry, unless it cannot be decoded."""
        if "F8" in str(entry.dtype) or np.dtype(entry.dtype).base.kind not in "uif":
            raise ValueError("its pixels are no integers or real numbers")
        segment, dtype = content_of(entry, file), np.dtype(entry.dtype).base
        spans = map(Extent, entry.start, entry.shape, entry.stored_shape)
        extents = dict(zip((entry.dims if _IS_CURRENT else entry.axes)[:-1], spans, strict=False))
        apart = {"M": entry.mosaic_index, "S": getattr(entry, "scene_index", None)}
        extents |= {a: Extent(at, 1, 1) for a, at in apart.items() if at not in (None, -1)}
        if not all(re.fullmatch("[A-Z]", a) and min(one[1:]) > 0 for a, one in extents.items()):
            raise damaged("a tile's dimensions are garbled")
        check_size("".join(extents), [one.stored for one in extents.values()])
        code, size = int(entry.compression), math.prod(entry.stored_shape) * dtype.itemsize
        known = 0, _JPEG, _LZW, _JPEG_XR, _ZSTD, _ZSTD_WITH_HEADER, *[_CHUNKED] * _IS_CURRENT
        if code not in known and not (code >= _SYSTEM and segment.data_size == size):
            raise ValueError(
                f"its compression (CZI code {code}) cannot be read; save it from ZEN uncompressed "
                "or with Zstandard"
            )
        return cls(segment, lock, bool(entry.pyramid_type), dtype, entry.stored_shape[-1], extents)

    @property
    def kind(self) -> tuple[str, int]:
        return self.dtype.str, self.samples

    def along(self, letter: str) -> Extent:
        return self.extents.get(letter, Extent(0, 1, 1))

    def stage(self) -> dict[str, str]:
        """Return where the stage stood, by the letter of its axis."""
        text = self.segment.metadata() if _IS_CURRENT else self.segment.metadata(raw=True)
        found = re.findall(r"<(?:Stage([XY])|Focus)Position>([^<]*)", text)
        return {letter or "Z": value for letter, value in found}

    def fetch(self, letters: str) -> NDArray[Any]:
        """Return the pixels with these dimensions, and then any colours as red, green, blue."""
        # The current czifile cuts LZW off at the size that the tile claims.
        is_trusted = _IS_CURRENT and self.segment.directory_entry.compression != _LZW
        with self.lock:
            values = self.segment.data() if is_trusted else self._decoded()
        own = [letter for letter in self.extents if letter in letters]
        shape = [self.along(letter).stored for letter in own] + [self.samples]
        # ZEN may store a reduced tile a row short.
        row = self.along("X").stored * self.samples
        if self.is_pyramid and values.size + row == math.prod(shape):
            values = np.append(values, values.ravel()[-row:])
        if values.size != math.prod(shape):
            raise damaged(_FALSE_SIZE)
        order = [own.index(letter) for letter in letters if letter in own]
        values = values.reshape(shape).transpose(*order, -1)
        # A fourth sample is only padding.
        colours = [3] * (self.samples > 1)
        return values[..., :3].reshape([self.along(a).stored for a in letters] + colours)

    def _decoded(self) -> NDArray[Any]:
        """Decode for the older czifile, which knows no Zstandard and fails at LZW and JPEG."""
        data, entry = self.segment.data(raw=True), self.segment.directory_entry
        code, size = int(entry.compression), math.prod(entry.stored_shape) * self.dtype.itemsize
        # Some programs mark plain pixels as compressed.
        code *= len(data) != size
        if code in (_JPEG, _JPEG_XR):
            decode: Any = imagecodecs.jpeg8_decode if code == _JPEG else imagecodecs.jpegxr_decode
            return np.asarray(decode(data, out=bytearray(size)))
        # This header says that all low bytes come first, and then all high ones.
        is_split = code == _ZSTD_WITH_HEADER and data[:2] == b"\3\1" and data[2] & 1
        if code == _LZW:
            data = imagecodecs.lzw_decode(data, out=size + 1)
        elif code in (_ZSTD, _ZSTD_WITH_HEADER):
            data = imagecodecs.zstd_decode(data[data[0] :] if code != _ZSTD else data, out=size)
        if is_split and self.dtype.itemsize == 2:
            data = np.frombuffer(data, "u1").reshape(2, -1).T.tobytes()
        values = np.frombuffer(data if code else data[:size], self.dtype).reshape(-1, self.samples)
        return values[:, [2, 1, 0, 3][: self.samples]] if self.samples > 1 else values

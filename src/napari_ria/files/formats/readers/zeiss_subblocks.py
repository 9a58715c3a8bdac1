"""The subblocks of a CZI file, alike under today's czifile and that of 2019.

Python 3.11 has only the older one. The other libraries are under a GPL, but for slideio, which
gives neither single tiles nor their stage positions.
"""

import logging
import math
import re
import struct
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import czifile
import dask.array as da
import imagecodecs
import numpy as np
from numpy.typing import NDArray

from ....slices import Region, shape_of, within
from ..errors import FileError, check_piece, check_size, damaged, undecodable
from .lazy import Handle, Values, WholeReads, lazy_array

_JPEG, _LZW, _JPEG_XR, _ZSTD, _ZSTD_WITH_HEADER, _CHUNKED = 1, 2, 4, 5, 6, 7
# From here on a code names a system's own data, which may well be plain pixels.
_SYSTEM = 1000
_IS_CURRENT = hasattr(czifile.CziFile, "scenes")

# czifile logs what is refused here in plain words.
logging.getLogger("czifile").addHandler(logging.NullHandler())


class Extent(NamedTuple):
    """A subblock along one dimension; `stored` is less than `size` in a pyramid."""

    start: int
    size: int
    stored: int


class Subblock(NamedTuple):
    """A tile of pixels: its number in the directory, and its `extents` by CZI's letters."""

    number: int
    is_pyramid: bool
    dtype: np.dtype[Any]
    samples: int
    extents: dict[str, Extent]

    def along(self, letter: str) -> Extent:
        return self.extents.get(letter, Extent(0, 1, 1))


def open_czi(path: Path, held: ExitStack) -> czifile.CziFile:
    """Open a file, unless czifile would take it for whole or would fill the memory with it."""
    file = held.enter_context(WholeReads(path))
    own_part, directory = struct.unpack("<80xiq", file.read(92))
    file.seek(directory)
    if not (start := file.read(160)).startswith(b"ZISRAWDIRECTORY\0"):
        raise damaged("it has no directory; its acquisition may have crashed")
    for _ in range(int.from_bytes(start[32:36], "little")):
        part, dimensions = struct.unpack("<14xi10xi", file.read(32))
        if not 0 < dimensions < 64:
            raise damaged("its directory is garbled")
        if part or own_part:
            raise FileError("it is one part of a CZI in several files; save it as one file")
        file.seek(20 * dimensions, 1)
    file.seek(0)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return czifile.CziFile(file)


def content_of(entry: Any, file: czifile.CziFile) -> Any:
    """Return the subblock or the attachment that an entry of a directory points to."""
    return entry.read_segment_data(file) if _IS_CURRENT else entry.data_segment()


def subblock(file: czifile.CziFile, number: int) -> Subblock:
    """Return what the directory says of a subblock, unless that cannot be decoded."""
    entry = file.subblock_directory[number]
    if "F8" in str(entry.dtype) or (dtype := np.dtype(entry.dtype).base).kind not in "uif":
        raise FileError("its pixels are no integers or real numbers")
    spans = map(Extent, entry.start, entry.shape, entry.stored_shape)
    extents = dict(zip((entry.dims if _IS_CURRENT else entry.axes)[:-1], spans, strict=False))
    apart = {"M": entry.mosaic_index, "S": getattr(entry, "scene_index", None)}
    extents |= {a: Extent(at, 1, 1) for a, at in apart.items() if at not in (None, -1)}
    if not all(re.fullmatch("[A-Z]", a) and min(one[1:]) > 0 for a, one in extents.items()):
        raise damaged("a tile's dimensions are garbled")
    check_size("".join(extents), [one.stored for one in extents.values()])
    check_piece(entry.stored_shape, dtype.itemsize)
    is_plain = content_of(entry, file).data_size == math.prod(entry.stored_shape) * dtype.itemsize
    known = 0, _JPEG, _LZW, _JPEG_XR, _ZSTD, _ZSTD_WITH_HEADER, *[_CHUNKED] * _IS_CURRENT
    if (code := int(entry.compression)) not in known and not (code >= _SYSTEM and is_plain):
        raise undecodable(f"CZI code {code}", "from ZEN uncompressed or with Zstandard")
    return Subblock(number, bool(entry.pyramid_type), dtype, entry.stored_shape[-1], extents)


def stage_of(file: czifile.CziFile, block: Subblock) -> dict[str, str]:
    """Return where the stage stood for a subblock, by the letter of its axis."""
    segment = content_of(file.subblock_directory[block.number], file)
    text = segment.metadata() if _IS_CURRENT else segment.metadata(raw=True)
    found = re.findall(r"<(?:Stage([XY])|Focus)Position>([^<]*)", text)
    return {letter or "Z": value for letter, value in found}


def mosaic(
    path: Path,
    handle: Handle[czifile.CziFile],
    blocks: Sequence[Subblock],
    letters: str,
    starts: NDArray[np.integer],
    shape: Sequence[int],
) -> da.Array:
    """Return `blocks` pasted at their `starts` along `letters`, with any colours last."""
    sizes = np.array([[block.along(letter).stored for letter in letters] for block in blocks])
    colours = (3,) * (blocks[0].samples > 1)
    read = partial(_paste, handle, blocks, letters, starts, starts + sizes)
    unit = (*sizes.max(axis=0).tolist(), *colours)
    return lazy_array(path, read, (*shape, *colours), blocks[0].dtype, unit)


def _paste(
    handle: Handle[czifile.CziFile],
    blocks: Sequence[Subblock],
    letters: str,
    starts: NDArray[np.integer],
    stops: NDArray[np.integer],
    window: Region,
) -> Values:
    values, window = np.zeros(shape_of(window), blocks[0].dtype), window[: len(letters)]
    low, high = [part.start for part in window], [part.stop for part in window]
    for index in np.flatnonzero(((starts < high) & (stops > low)).all(axis=1)).tolist():
        start, stop = starts[index], stops[index]
        shared = tuple(map(slice, np.maximum(start, low), np.minimum(stop, high)))
        with handle.use() as file:
            tile = _tile(file, blocks[index], letters)
        values[within(shared, window)] = tile[within(shared, tuple(map(slice, start, stop)))]
    return values


def _tile(file: czifile.CziFile, block: Subblock, letters: str) -> Values:
    """Return a subblock's pixels with these dimensions, and then any colours."""
    entry = file.subblock_directory[block.number]
    segment = content_of(entry, file)
    # The current czifile cuts LZW off at the size that the tile claims.
    if _IS_CURRENT and entry.compression != _LZW:
        values = np.asarray(segment.data())
    else:
        values = _decoded(segment.data(raw=True), int(entry.compression), block)
    own = [letter for letter in block.extents if letter in letters]
    shape = [block.along(letter).stored for letter in own] + [block.samples]
    # ZEN may store a reduced tile a row short.
    row = block.along("X").stored * block.samples
    if block.is_pyramid and values.size + row == math.prod(shape):
        values = np.append(values, values.ravel()[-row:])
    if values.size != math.prod(shape):
        raise damaged("a tile is not of the size that it claims")
    values = values.reshape(shape).transpose(*(own.index(a) for a in letters if a in own), -1)
    # A fourth sample is only padding.
    colours = [3] * (block.samples > 1)
    return values[..., :3].reshape([block.along(a).stored for a in letters] + colours)


def _decoded(data: bytes, code: int, block: Subblock) -> Values:
    """Decode for the older czifile, which knows no Zstandard and fails at LZW and JPEG."""
    count = math.prod(extent.stored for extent in block.extents.values()) * block.samples
    size = count * block.dtype.itemsize
    # Some programs mark plain pixels as compressed.
    code *= len(data) != size
    if code in (_JPEG, _JPEG_XR):
        decode: Any = imagecodecs.jpeg8_decode if code == _JPEG else imagecodecs.jpegxr_decode
        return np.asarray(decode(data, out=bytearray(size)))
    # This header says that all low bytes come first, and then all high ones.
    is_split = code == _ZSTD_WITH_HEADER and data[:2] == b"\3\1" and data[2] & 1
    if code == _LZW:
        data = bytes(imagecodecs.lzw_decode(data, out=size + 1))
    elif code in (_ZSTD, _ZSTD_WITH_HEADER):
        data = bytes(imagecodecs.zstd_decode(data[data[0] :] if code != _ZSTD else data, out=size))
    if is_split and block.dtype.itemsize == 2:
        data = np.frombuffer(data, "u1").reshape(2, -1).T.tobytes()
    values = np.frombuffer(data if code else data[:size], block.dtype).reshape(-1, block.samples)
    return values[:, [2, 1, 0, 3][: block.samples]] if block.samples > 1 else values

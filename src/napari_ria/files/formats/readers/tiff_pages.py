"""The pixels of a TIFF's pages, of which only the strips or tiles that are asked for are read."""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from tifffile import COMPRESSION, TIFF, TiffFile, TiffPage

from ....slices import Region, shape_of, within
from ...scratch import TILE_SIDE
from ..errors import FileError, check_piece, check_size, damaged, undecodable
from .lazy import Handle, Values, lazy_planes, raw_planes

# tifffile's TiffPage, or its TiffFrame, which takes all tags but the offsets from its `keyframe`.
Page = Any

_NAMES = "LZW", "PACKBITS", "ADOBE_DEFLATE", "DEFLATE", "LZMA", "ZSTD"
_BYTEWISE = [COMPRESSION[name] for name in _NAMES]


def check_page(page: Page) -> None:
    """Refuse a page that is past a limit, or whose pixels the file cannot hold."""
    key, size = page.keyframe, page.parent.filehandle.size
    if key.dtype is None or not key.size:
        raise FileError("it has a page with no pixels, or with pixels of an unknown type")
    if page is key:
        check_size(key.axes, key.shape)
    if key.compression not in TIFF.DECOMPRESSORS:
        name = getattr(key.compression, "name", key.compression)
        raise undecodable(name, "uncompressed or with LZW or Deflate")
    if key.predictor not in TIFF.UNPREDICTORS:
        raise undecodable(f"predictor {key.predictor}", "with no predictor")
    if (
        max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True)), default=0) > size
        or len(page.dataoffsets) < math.prod(key.chunked)
        or (key.is_final and page.dataoffsets[0] + key.nbytes > size)
    ):
        raise damaged(f"it lacks pixels of a page that claims the shape {key.shape}")


def pixels_of(path: Path, pages: Sequence[Page], shape: tuple[int, ...], run: int = 1) -> da.Array:
    """Return `pages` as an array. Each starts a `run` of planes, if those have no pages."""
    key, tiff = pages[0].keyframe, pages[0].parent
    check_page(key)
    for page in pages:
        check_page(page)
    if len(pages) * run * key.size != math.prod(shape):
        raise FileError(
            f"its {len(pages)} pages do not make up the shape {shape} that its description "
            "states; save it again as OME-TIFF"
        )
    outer = shape[: -key.ndim] if shape[-key.ndim :] == key.shape else (len(pages) * run,)
    if key.is_final:
        offsets = np.add.outer([page.dataoffsets[0] for page in pages], np.arange(run) * key.nbytes)
        if offsets.max() + key.nbytes > tiff.filehandle.size:
            raise damaged("its pixels end early")
        # Samples in planes of their own, and the sections of a volume, each get their own offset.
        plane = key.shape[key.axes.index("Y") :]
        starts = np.arange(0, key.nbytes, math.prod(plane) * key.dtype.itemsize)
        offsets = np.add.outer(offsets, starts).reshape(outer + key.shape[: -len(plane)])
        array = raw_planes(path, offsets, plane, key.dtype.newbyteorder(tiff.byteorder))
    else:
        check_piece(key.chunks, key.dtype.itemsize)
        stored = [(page.dataoffsets, page.databytecounts, page.jpegtables) for page in pages]
        read = partial(_decode, path, Handle(partial(_key, path, key.offset)), stored)
        unit = dict(zip("SZYXS", _piece(key), strict=True)) | {"S": key.shaped[-1]}
        if key.is_tiled:
            unit |= {a: unit[a] * max(TILE_SIDE // unit[a], 1) for a in "YX"}
        places = np.arange(len(pages)).reshape(outer)
        array = lazy_planes(path, read, places, key.shape, key.dtype, [unit[a] for a in key.axes])
    shaped: da.Array = array.reshape(shape)
    return shaped


def _key(path: Path, offset: int, _: ExitStack) -> Page:
    """Return the page whose tags tell how to decode; it needs no open file for that."""
    with TiffFile(path, is_scanimage=False) as tiff:
        tiff.filehandle.seek(offset)
        page = TiffPage(tiff, 0)
        page.init_decode()
        return page


def _piece(key: Page) -> tuple[int, ...]:
    """Return the shape of a strip or tile, with all five axes of tifffile's `shaped`."""
    tile = (key.tiledepth, key.tilelength, key.tilewidth)
    return 1, *(tile if key.is_tiled else (1, key.rowsperstrip, key.imagewidth)), key.shaped[-1]


def _decode(
    path: Path,
    handle: Handle[Page],
    stored: Sequence[tuple[Sequence[int], Sequence[int], bytes | None]],
    number: int,
    window: Region,
) -> Values:
    with handle.use() as key:
        piece, parts = _piece(key), iter(window)
    offsets, counts, tables = stored[number]
    box = [next(parts) if n > 1 or a in (2, 3) else slice(0, 1) for a, n in enumerate(key.shaped)]
    grid = [-(-length // step) for length, step in zip(key.shaped, piece, strict=True)]
    spans = (range(b.start // step, -(-b.stop // step)) for b, step in zip(box, piece, strict=True))
    values = np.zeros(shape_of(box), key.dtype)
    with path.open("rb") as file:
        for place in product(*spans):
            # A sparse file leaves out the pieces that are empty.
            if not (offsets[index := int(np.ravel_multi_index(place, grid))] and counts[index]):
                continue
            file.seek(offsets[index])
            data = file.read(counts[index])
            own = [
                slice(at * step, min((at + 1) * step, length))
                for at, step, length in zip(place, piece, key.shaped, strict=True)
            ]
            decoded = key.decode(data, index, jpegtables=tables, jpegheader=key.jpegheader)[0]
            decoded = decoded[None][within(own, own)]
            if not decoded[0, -1, -1, -1].any():
                _check_whole(key, data, decoded.shape)
            shared = [
                slice(max(a.start, b.start), min(a.stop, b.stop))
                for a, b in zip(own, box, strict=True)
            ]
            values[within(shared, box)] = decoded[within(shared, own)]
    return values.reshape(shape_of(window))


def _check_whole(key: Page, data: bytes, shape: Sequence[int]) -> None:
    """Refuse a strip or tile that is cut short, which newer versions of tifffile pad with zeros."""
    if key.compression in _BYTEWISE and key.fillorder == 1 and np.ndim(key.bitspersample) == 0:
        most = math.prod(_piece(key)) * key.dtype.itemsize
        row = math.ceil(shape[3] * shape[4] * key.bitspersample / 8)
        if len(TIFF.DECOMPRESSORS[key.compression](data, out=most)) < shape[1] * shape[2] * row:
            raise damaged("a strip or tile is cut short")

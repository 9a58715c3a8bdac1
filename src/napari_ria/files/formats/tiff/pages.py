"""Checking and reading the pages of a TIFF."""

import math
import operator
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from tifffile import COMPRESSION, TIFF, TiffPageSeries

from ...scratch import (
    IN_MEMORY_BYTES,
    STEP_BYTES,
    RawArray,
    Scratch,
    as_array,
    steps_within,
    windows,
)
from ..base import Checked, check_piece, check_streamed, damaged

_NAMES = "NONE", "LZW", "PACKBITS", "ADOBE_DEFLATE", "DEFLATE", "LZMA", "ZSTD"
LOSSLESS = [COMPRESSION[name] for name in _NAMES]


def check_page(page: Any) -> None:
    """Refuse a page that is past a limit, or whose pixels the file cannot hold."""
    key = page.keyframe
    check_streamed(key.shape)
    if key.dtype is None or not key.size:
        raise ValueError("it has a page with no pixels, or with pixels of an unknown type")
    if key.compression not in TIFF.DECOMPRESSORS:
        name = getattr(key.compression, "name", key.compression)
        raise ValueError(
            f"it is compressed in a way that cannot be read ({name}); save it uncompressed or "
            "with LZW or Deflate"
        )
    if key.predictor not in TIFF.UNPREDICTORS:
        raise ValueError(
            f"it is compressed in a way that cannot be read (predictor {key.predictor}); save it "
            "with no predictor"
        )
    ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
    if (
        max(ends, default=0) > page.parent.filehandle.size
        or len(page.dataoffsets) < math.prod(key.chunked)
        or (key.is_final and page.dataoffsets[0] + key.nbytes > page.parent.filehandle.size)
    ):
        raise damaged(f"it lacks pixels of a page that claims the shape {key.shape}")
    if not key.is_final:
        check_piece(key.chunks, key.dtype)
        if key.compression in LOSSLESS and not isinstance(key.decode, partial):
            key.decode = partial(_decode_whole, key, key.decode)


def _decode_whole(key: Any, decode: Any, data: Any, *index: int, **more: Any) -> Any:
    """Refuse a strip or tile that is cut short, which tifffile pads from 2026.11.12 on."""
    if data is not None and key.fillorder == 1 and np.ndim(key.bitspersample) == 0:
        _, start, shape = decode(None, *index)
        # A tile at an edge need hold only what lies inside the page.
        depth, rows, columns = np.minimum(shape[:3], np.subtract(key.shaped[1:4], start[1:4]))
        plain = TIFF.DECOMPRESSORS[key.compression](data, out=math.prod(shape) * key.dtype.itemsize)
        if len(plain) < depth * rows * math.ceil(columns * shape[3] * key.bitspersample / 8):
            raise damaged("a strip or tile is cut short")
    return decode(data, *index, **more)


def lazy_pages(pages: Sequence[Any], shape: tuple[int, ...]) -> Any:
    """Return the pixels of `pages`; only the strips or tiles that are asked for are decoded."""
    import dask.array as da
    import zarr

    key = pages[0].keyframe
    if key.is_final and key.nbytes > STEP_BYTES:
        # tifffile would read such a page whole for any part of it.
        return da.stack(
            [as_array(raw_run(key, key.shape, one.dataoffsets[0])) for one in pages]
        ).reshape(shape)
    series = TiffPageSeries(pages, shape, key.dtype, "Q" * len(shape), parent=key.parent)
    array = zarr.open_array(series.aszarr(), mode="r")
    # Strips are often so small that a task for each would cost more than decoding them.
    unit = steps_within(array.shape, min(STEP_BYTES // key.dtype.itemsize, key.size), array.chunks)
    return as_array(Checked(array, unit)).reshape(shape)


def load_pages(pages: Sequence[Any], shape: tuple[int, ...], scratch: Scratch) -> Any:
    """Return the pixels of `pages` in a form that is cheap to read many times over."""
    key = pages[0].keyframe
    planes = scratch.zeros((len(pages), *key.shape), key.dtype)
    if key.nbytes > IN_MEMORY_BYTES:
        scratch.copy(lazy := lazy_pages(pages, planes.shape), planes, lazy.chunksize)
    else:
        for window, page in zip(windows(planes.shape, (1, *key.shape)), pages, strict=True):
            scratch.checkpoint()
            planes[window] = page.asarray(maxworkers=1).reshape(1, *key.shape)
    return planes.reshape(shape)


def raw_run(key: Any, shape: tuple[int, ...], offset: int) -> RawArray:
    """Return uncompressed pixels like those of the page `key`."""
    tiff = key.parent
    return RawArray(tiff.filehandle.path, shape, key.dtype.newbyteorder(tiff.byteorder), offset)


def is_level(page: Any, old: Sequence[int]) -> bool:
    """Tell whether a page is a reduced copy of one whose `shaped` is `old`."""
    new = page.shaped
    fits = (old[0], old[-1]) == (new[0], new[-1]) and all(map(operator.le, new, old))
    return bool(page.is_reduced and not page.is_mask and fits)

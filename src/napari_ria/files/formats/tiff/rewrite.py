"""Writing a TIFF again page for page, so that its descriptions stay true."""

import json
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import tifffile

from ...pyramids import shrink
from ...scratch import Scratch, nbytes
from ..base import RECORD_TAG, denoised_mark
from ..directories import drop_tags
from . import scanimage
from .stacks import Stack
from .writing import PageContents, absent_tags, lost_tags, write_pages

# Classic TIFF ends at 4 GiB; this leaves room for tags.
_CLASSIC_BYTES = 2**32 - 2**27


def page_contents(
    stacks: Sequence[Stack], results: Sequence[Any], scratch: Scratch
) -> PageContents:
    """Share the results, and pyramids made from them, out among the pages."""
    contents = PageContents(scratch)
    for stack, pixels in zip(stacks, results, strict=True):
        for level in (stack, *stack.levels):
            if level is not stack:
                pixels = shrink(pixels, level.shape, scratch)
            contents.add(level.pages, pixels, level.is_block)
    return contents


def rewrite(
    path: Path,
    tiff: Any,
    stacks: Sequence[Stack],
    results: Sequence[Any],
    record: dict[str, Any],
    describe: Callable[[bytes], bytes],
    scratch: Scratch,
) -> set[str]:
    """Write `tiff` with `results` in place of `stacks`; return the names of tags that are lost."""
    contents = page_contents(stacks, results, scratch)
    alone = {
        series.keyframe.offset: series.kind
        for series in tiff.series
        if series.is_truncated and not series.keyframe.is_subifd
    }
    # Only these two describe, in a tag that is kept, the planes that have no page of their own.
    truncate = bool({"imagej", "shaped"} & set(alone.values()))
    # ImageJ reads no BigTIFF: its large files are classic ones with a single page.
    is_large = _size_bound(tiff, stacks, results) > _CLASSIC_BYTES
    if is_large and not tiff.is_bigtiff and tiff.series[0].kind == "imagej":
        truncate |= len(stacks) == 1 and stacks[0].is_block
    big = tiff.is_bigtiff or (is_large and not truncate)
    stamp = [(RECORD_TAG, 2, 0, json.dumps(record), True)]
    mark = denoised_mark(record)
    lost: set[str] = set()
    absent: list[list[set[int]]] = []
    with (
        # Opened anew, since series keep only the offsets of their later pages, not the tags.
        tifffile.TiffFile(tiff.filehandle.path, is_scanimage=False) as source,
        tifffile.TiffWriter(path, bigtiff=big, byteorder=source.byteorder, ome=False) as writer,
    ):
        writer.filehandle.write(scanimage.header(source))
        index = 0
        while index < len(source.pages):
            parent = source.pages[index].aspage()
            family = [parent, *(page.aspage() for page in parent.pages or ())]
            parts = contents.of_family(family)
            for page, (planes, held) in zip(family, parts, strict=True):
                children = len(family) - 1 if page is parent else 0
                write_pages(
                    writer, page, planes, held, stamp, children, truncate, scratch, describe, mark
                )
                lost |= lost_tags(page)
                stamp, mark = [], ""
            count = len(parts[0][1])
            absent += [list(map(absent_tags, family))] * (1 if truncate else count)
            # A block's later pages were written with its first, unless it has none.
            index += 1 if parent.offset in alone else count
    if any(map(any, absent)):
        drop_tags(path, lambda page, member: absent[page][member])
    return lost


def _size_bound(tiff: Any, stacks: Sequence[Stack], results: Sequence[Any]) -> int:
    """Return a size that the result will not pass, however badly it compresses."""
    size = tiff.filehandle.size
    for stack, result in zip(stacks, results, strict=True):
        key = stack.key
        if key.is_final:
            growth = nbytes(result) - math.prod(stack.shape) * key.dtype.itemsize
            size += max(growth, 0) * (1.5 if stack.levels or key.subifds else 1)
        else:
            # LZW can grow noise by half, and a pyramid adds a third.
            size += 2 * nbytes(result)
    return int(size)

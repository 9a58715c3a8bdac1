"""TIFF of every flavour, rewritten page for page so that its descriptions stay true."""

import json
import logging
import math
import re
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ...pyramids import shrink
from ...scratch import RawArray, Scratch, nbytes
from ..base import RECORD_TAG, Image, ImageFile, check_streamed, damaged, is_ramp, parse_record
from ..floats import retyped_ome
from .pages import PageContents, check_page, lost_tags, unpack_pages, write_pages

# Classic TIFF ends at 4 GiB; this leaves room for tags.
_CLASSIC_BYTES = 2**32 - 2**27
# These state the pixel type in texts of their own, which are copied as they are.
_VENDORS = frozenset({"micromanager", "metaseries", "scanimage", "qpi", "scn", "philips"})


@dataclass
class _Stack:
    """Pages that form one image or one level of its pyramid."""

    axes: str
    shape: tuple[int, ...]
    pages: Sequence[Any]
    #: Where the pixels start, if they lie in one uncompressed run.
    offset: int | None = None
    #: Whether readers expect that one run, as ImageJ does, whatever the later pages say.
    is_block: bool = False
    levels: list["_Stack"] = field(default_factory=list)


class Tiff(ImageFile):
    """A TIFF with any number of series; thumbnails, labels and masks are copied."""

    def __init__(self, path: Path) -> None:
        self._open_files = ExitStack()
        super().__init__(path)

    def close(self) -> None:
        self._open_files.close()

    def _open(self) -> list[Image]:
        with self._complaints():
            # Micro-Manager's own index spans files; its OME description serves as well.
            opened = tifffile.TiffFile(self.path, is_mmstack=False, is_ndtiff=False)
            self._tiff: Any = self._open_files.enter_context(opened)
            # Counting the pages follows their whole chain, and so meets any cut.
            if len(self._tiff.pages) == 0:
                raise damaged("it has no page")
            first = self._tiff.pages.first
            check_page(first)
            if RECORD_TAG in first.tags:
                self.record = parse_record(first.tags[RECORD_TAG].value)
            _check_ome_sizes(self._tiff.ome_metadata or "")
            self._stacks: list[_Stack] = []
            for series in self._tiff.series:
                self._add(series)
            self._check_complete()
        return [self._image(stack) for stack in self._stacks]

    def _is_extra(self, series: Any) -> bool:
        key = series.keyframe
        return bool(key.is_mask or (key.is_reduced and series is not self._tiff.series[0]))

    def _add(self, series: Any) -> None:
        key = series.keyframe
        if self._is_extra(series) or series.dtype.kind not in "uif":
            return
        check_streamed(series.shape, series.size // max(key.size, 1))
        stacks = self._own_stacks(series)
        # Levels in SubIFDs are met while writing: tifffile lists them reliably only for OME-TIFF.
        for level in (level for level in series.levels[1:] if not level.keyframe.is_subifd):
            for stack, coarser in zip(stacks, self._own_stacks(level), strict=True):
                stack.levels.append(coarser)
        self._stacks += stacks

    def _own_stacks(self, series: Any) -> list[_Stack]:
        """Return the part of a series that lies in this file: OME-TIFF may spread over many."""
        key = series.keyframe
        is_plain = not (key.is_tiled or key.subifds or key.is_subifd)
        is_block = series.is_truncated or (is_plain and series.kind in ("imagej", "shaped"))
        if is_block and series.dataoffset is not None:
            return [_Stack(series.axes, series.shape, [series[0]], series.dataoffset, True)]
        pages = list(series)
        own = np.array([page is not None and page.parent is self._tiff for page in pages])
        if own.all():
            return [_Stack(series.axes, series.shape, pages, series.dataoffset)]
        if not own.any():
            return []
        self.notes.append("it holds a part of a larger OME-TIFF set, and was denoised on its own")
        own = own.reshape(series.shape[: series.ndim - key.ndim])
        where = np.nonzero(own)
        box = tuple(len(np.unique(indices)) for indices in where)
        pages = [page for page, is_own in zip(pages, own.flat, strict=True) if is_own]
        if math.prod(box) == len(pages):
            return [_Stack(series.axes, box + key.shape, pages)]
        channels = where[series.axes.index("C")] if "C" in series.axes else np.zeros(len(pages))
        groups = [np.flatnonzero(channels == channel) for channel in np.unique(channels)]
        return [
            _Stack("I" + key.axes, (len(group), *key.shape), [pages[index] for index in group])
            for group in groups
        ]

    def _check_complete(self) -> None:
        size, planes = self._tiff.filehandle.size, 0
        for stack in self._stacks:
            key = stack.pages[0].keyframe
            planes += math.prod(stack.shape) // key.size * key.shaped[0]
            for page in stack.pages:
                check_page(page)
            if stack.offset and stack.offset + math.prod(stack.shape) * key.dtype.itemsize > size:
                raise damaged("its pixels end early")
        # tifffile reads what is left of a cut ImageJ stack as if that were all.
        claimed = (self._tiff.imagej_metadata or {}).get("images", 1)
        if 0 < planes < claimed and not self._tiff.is_ome:
            raise damaged(f"it holds {planes} of its {claimed} planes")

    def _image(self, stack: _Stack) -> Image:
        key = stack.pages[0].keyframe
        table = key.colormap if key.photometric == tifffile.PHOTOMETRIC.PALETTE else None
        if table is not None and not is_ramp(table.T // (256 if table.max() > 255 else 1)):
            self.notes.append(
                "its colour table is no smooth scale, yet its values were taken as intensities; "
                "if they only number colours, convert it to RGB first"
            )
        alpha = "S" in stack.axes and bool(key.extrasamples) and key.extrasamples[-1] != 0
        if alpha and not stack.axes.endswith("S"):
            self.notes.append(
                "it marks its last plane as alpha, which stays as is unless --axes says otherwise"
            )
        return Image(stack.axes, stack.shape, key.dtype, partial(self._load, stack), alpha)

    def _load(self, stack: _Stack, scratch: Scratch) -> Any:
        if stack.offset is None:
            return unpack_pages(stack.pages, scratch).reshape(stack.shape)
        stored = stack.pages[0].keyframe.dtype.newbyteorder(self._tiff.byteorder)
        return RawArray(self.path, stack.shape, stored, stack.offset)

    def check_result_type(self, dtype: np.dtype[Any]) -> None:
        if all(image.dtype == dtype for image in self.images):
            return
        tiff, keys = self._tiff, [stack.pages[0].keyframe for stack in self._stacks]
        if tiff.is_imagej and dtype.itemsize > 4:
            raise ValueError("it is an ImageJ file, which cannot hold float64; ask for float32")
        if tiff.is_imagej and any(key.samplesperpixel > 1 for key in keys):
            raise ValueError(
                "it is an RGB file of ImageJ, which cannot hold floats; keep its type, or save it "
                "as a composite of three channels first"
            )
        if tiff.is_ome and (
            "BinaryOnly" in tiff.ome_metadata
            or any(self._is_extra(one) and one.dtype != bool for one in tiff.series)
        ):
            raise ValueError(
                "its OME description lies in another file or covers thumbnails, and would not be "
                "true of floats; keep its type, or export the image as an OME-TIFF of its own"
            )
        if not tiff.is_imagej and any(k.photometric == tifffile.PHOTOMETRIC.PALETTE for k in keys):
            self.notes.append("floats can have no palette, so the result is grey")
        if "cf" in (tiff.imagej_metadata or {}):
            self.notes.append(
                "its values are the stored ones, before ImageJ's calibration function"
            )
        if vendors := sorted(_VENDORS & keys[0].flags):
            self.notes.append(f"its {vendors[0]} metadata still name the input's pixel type")

    def write(
        self, path: Path, results: Sequence[Any], record: dict[str, Any], scratch: Scratch
    ) -> None:
        contents = self._contents(results, scratch)
        alone = {
            series.keyframe.offset: series.kind
            for series in self._tiff.series
            if series.is_truncated and not series.keyframe.is_subifd
        }
        # Only these two describe, in a tag that is kept, the planes that have no page of their own.
        truncate = bool({"imagej", "shaped"} & set(alone.values()))
        # ImageJ reads no BigTIFF: its large files are classic ones with a single page.
        is_large = self._size_bound(results) > _CLASSIC_BYTES
        if is_large and not self._tiff.is_bigtiff and self._tiff.series[0].kind == "imagej":
            truncate |= len(self._stacks) == 1 and self._stacks[0].is_block
        big = self._tiff.is_bigtiff or (is_large and not truncate)
        retyped = [
            new.dtype
            for new, old in zip(results, self.images, strict=True)
            if new.dtype != old.dtype
        ]

        def describe(text: bytes) -> bytes:
            return retyped_ome(text, retyped[0]) if retyped and self._tiff.is_ome else text

        stamp = [(RECORD_TAG, 2, 0, json.dumps(record), True)]
        lost: set[str] = set()
        with (
            self._complaints(),
            # Opened anew, since series keep only the offsets of their later pages, not the tags.
            tifffile.TiffFile(self.path, is_scanimage=False) as source,
            tifffile.TiffWriter(path, bigtiff=big, byteorder=source.byteorder, ome=False) as writer,
        ):
            index = 0
            while index < len(source.pages):
                parent = source.pages[index].aspage()
                family = [parent, *(page.aspage() for page in parent.pages or ())]
                parts = contents.of_family(family)
                for page, (planes, held) in zip(family, parts, strict=True):
                    children = len(family) - 1 if page is parent else 0
                    write_pages(
                        writer, page, planes, held, stamp, children, truncate, scratch, describe
                    )
                    lost |= lost_tags(page)
                    stamp = []
                # A block's later pages were written with its first, unless it has none.
                index += 1 if parent.offset in alone else len(parts[0][1])
        if lost:
            self.notes.append(f"these tags could not be carried over: {', '.join(sorted(lost))}")

    def _contents(self, results: Sequence[Any], scratch: Scratch) -> PageContents:
        contents = PageContents(scratch)
        for stack, pixels in zip(self._stacks, results, strict=True):
            for level in (stack, *stack.levels):
                if level is not stack:
                    pixels = shrink(pixels, level.shape, scratch)
                contents.add(level.pages, pixels, level.is_block)
        return contents

    def _size_bound(self, results: Sequence[Any]) -> int:
        """Return a size that the result will not pass, however badly it compresses."""
        size = self._tiff.filehandle.size
        for stack, result in zip(self._stacks, results, strict=True):
            key = stack.pages[0].keyframe
            if key.is_final:
                growth = nbytes(result) - math.prod(stack.shape) * key.dtype.itemsize
                size += max(growth, 0) * (1.5 if stack.levels or key.subifds else 1)
            else:
                # LZW can grow noise by half, and a pyramid adds a third.
                size += 2 * nbytes(result)
        return int(size)

    @contextmanager
    def _complaints(self) -> Iterator[None]:
        """Act on what tifffile only logs: it reads on past a cut, and returns less."""
        thread, messages = threading.get_ident(), []

        def collect(entry: logging.LogRecord) -> bool:
            if entry.thread == thread and entry.levelno >= logging.WARNING:
                messages.append(re.sub(r"^<.*?>\s*", "", entry.getMessage()))
            return entry.thread != thread

        tifffile.logger().addFilter(collect)
        try:
            yield
        finally:
            tifffile.logger().removeFilter(collect)
        for message in messages:
            if re.search("invalid (page |value )?offset|corrupt", message):
                raise damaged(message)
        self.notes += [f"tifffile remarks: {message}" for message in messages[:1]]


def _check_ome_sizes(description: str) -> None:
    # tifffile makes a list with an entry for each plane that the description claims.
    for element in re.findall(r"<(?:\w+:)?Pixels\s[^>]*>", description):
        sizes = {a: int(n) for a, n in re.findall(r"\bSize([XYZCT])=.(\d+)", element)}
        check_streamed(list(sizes.values()), math.prod(sizes.get(a, 1) for a in "ZCT"))

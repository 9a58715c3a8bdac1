"""Which pages of a TIFF form each image and each level of its pyramid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...scratch import Scratch, as_array
from ..base import check_streamed, damaged, reading
from . import scanimage
from .pages import check_page, is_level, lazy_pages, load_pages, raw_run


@dataclass
class Stack:
    """Pages that form one image or one level of its pyramid."""

    series: Any
    axes: str
    shape: tuple[int, ...]
    pages: Sequence[Any]
    #: Where the pixels start, if they lie in one uncompressed run.
    offset: int | None = None
    #: Whether readers expect that one run, as ImageJ does, whatever the later pages say.
    is_block: bool = False
    #: The indices that it has along each axis, if the rest of its series is not in this file.
    held: dict[str, list[int]] = field(default_factory=dict)
    levels: list["Stack"] = field(default_factory=list)

    @property
    def key(self) -> Any:
        """The page whose tags hold for all."""
        return self.pages[0].keyframe

    def load(self, scratch: Scratch) -> Any:
        """Return the pixels in a form that is cheap to read many times over."""
        if self.offset is None:
            return load_pages(self.pages, self.shape, scratch)
        return raw_run(self.key, self.shape, self.offset)

    def lazy_levels(self) -> list[Any]:
        """Return the pyramid as dask arrays."""
        with reading(), self.key.parent.filehandle.lock:
            stacks = [self, *(self.levels or self._sub_levels())]
            for page in (page for stack in stacks[1:] for page in stack.pages):
                check_page(page)
            return [
                lazy_pages(one.pages, one.shape)
                if one.offset is None
                else as_array(raw_run(one.key, one.shape, one.offset))
                for one in stacks
            ]

    def _sub_levels(self) -> list["Stack"]:
        key, levels = self.key, []
        if not key.subifds or self.shape[-key.ndim :] != key.shape:
            return []
        finer = key
        for pages in zip(*(page.aspage().pages or () for page in self.pages), strict=False):
            first = pages[0].aspage()
            is_alike = first.dtype == key.dtype and first.ndim == key.ndim
            if is_alike and is_level(first, finer.shaped):
                shape = self.shape[: -key.ndim] + first.shape
                levels.append(Stack(self.series, self.axes, shape, [p.aspage() for p in pages]))
                finer = first
        return levels


def is_extra(tiff: Any, series: Any) -> bool:
    """Tell whether a series is a mask, a thumbnail or a label, which is only copied."""
    key = series.keyframe
    is_preview = key.is_reduced or series.kind in ("svs", "lsm")
    return bool(key.is_mask or (is_preview and series is not tiff.series[0]))


def find_stacks(tiff: Any) -> list[Stack]:
    """Return the images of a file, checked to be whole."""
    found = []
    for series in tiff.series:
        if is_extra(tiff, series) or series.dtype.kind not in "uif":
            continue
        check_streamed(series.shape, series.size // max(series.keyframe.size, 1))
        stacks, others = _own_stacks(tiff, series), []
        # Levels in SubIFDs are met while writing: tifffile lists them reliably only for OME-TIFF.
        for level in (level for level in series.levels[1:] if not level.keyframe.is_subifd):
            # In a plain TIFF, tifffile takes any later image of half the size for a level.
            if series.kind == "generic" and not level.keyframe.is_reduced:
                others += _own_stacks(tiff, level)
                continue
            for stack, coarser in zip(stacks, _own_stacks(tiff, level), strict=True):
                stack.levels.append(coarser)
        found += stacks + others
    _check_complete(tiff, found)
    return found


def spare_pages(tiff: Any) -> int:
    """Count the pages, bar thumbnails and masks, that belong to no series."""
    used = 0
    for level in (level for series in tiff.series for level in series.levels):
        if not level.keyframe.is_subifd:
            # Counting a block's pages one by one would read them all.
            is_run = level.dataoffset is not None
            used += len(level) if is_run else sum(page is not None for page in level)
    later = (tiff.pages[index].aspage() for index in range(used, len(tiff.pages)))
    return sum(not (page.is_reduced or page.is_mask) for page in later)


def _own_stacks(tiff: Any, series: Any) -> list[Stack]:
    """Return the part of a series that lies in this file: OME-TIFF may spread over many."""
    key = series.keyframe
    is_plain = not (key.is_tiled or key.subifds or key.is_subifd)
    is_block = series.is_truncated or (is_plain and series.kind in ("imagej", "shaped"))
    if is_block and series.dataoffset is not None:
        return [Stack(series, series.axes, series.shape, [series[0]], series.dataoffset, True)]
    pages = list(series)
    if series.kind == "scanimage" and len(pages) * key.size != series.size:
        axes, shape = scanimage.planes(scanimage.settings(tiff), len(pages))
        return [Stack(series, axes + key.axes, shape + key.shape, pages)]
    own = np.array([page is not None for page in pages])
    if own.all():
        return [Stack(series, series.axes, series.shape, pages, series.dataoffset)]
    if not own.any():
        return []
    where = np.nonzero(own.reshape(series.shape[: series.ndim - key.ndim]))
    held = {axis: np.unique(at).tolist() for axis, at in zip(series.axes, where, strict=False)}
    box = tuple(len(np.unique(at)) for at in where)
    pages = [page for page in pages if page is not None]
    if math.prod(box) == len(pages):
        return [Stack(series, series.axes, box + key.shape, pages, held=held)]
    channels = where[series.axes.index("C")] if "C" in series.axes else np.zeros(len(pages), int)
    stacks = []
    for channel in np.unique(channels).tolist():
        group = [pages[index] for index in np.flatnonzero(channels == channel)]
        shape = (len(group), *key.shape)
        stacks.append(Stack(series, "I" + key.axes, shape, group, held=held | {"C": [channel]}))
    return stacks


def _check_complete(tiff: Any, stacks: list[Stack]) -> None:
    size, planes = tiff.filehandle.size, 0
    for stack in stacks:
        key = stack.key
        planes += math.prod(stack.shape) // key.size * key.shaped[0]
        if not stack.is_block and len(stack.pages) * key.size != math.prod(stack.shape):
            raise ValueError(
                f"its {len(stack.pages)} pages do not make up the shape {stack.shape} that its "
                "description states; save it again as OME-TIFF"
            )
        for page in stack.pages:
            check_page(page)
        if stack.offset and stack.offset + math.prod(stack.shape) * key.dtype.itemsize > size:
            raise damaged("its pixels end early")
    # tifffile reads what is left of a cut ImageJ stack as if that were all.
    claimed = (tiff.imagej_metadata or {}).get("images", 1)
    if 0 < planes < claimed and not tiff.pages.first.is_ome:
        raise damaged(f"it holds {planes} of its {claimed} planes")

"""TIFF of any flavour: which of its pages form each image."""

import json
import logging
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import dask.array as da
import numpy as np
import tifffile
from tifffile import EXTRASAMPLE, PHOTOMETRIC, TIFF, TiffFile, TiffPageSeries

from ....checks import Pixels
from ....image import Image
from ....image.metadata import Metadata
from ..contents import RECORD_TAG, Contents, Format, Labels, Plain
from ..errors import FileError, check_size, damaged, reading
from ..tiff_chain import check_chain
from . import fields, tiff_metadata
from .ome_xml import Member
from .tiff_pages import Page, check_page, pixels_of

# tifffile logs what is refused or noted here in plain words.
tifffile.logger().addHandler(logging.NullHandler())

_ALPHAS = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
# What slide scanners, and the programs that convert their files, call the photographs of a slide.
_PHOTOGRAPH = re.compile(r"(?i)(label|macro|map|overview|thumbnail)( image)?")
# The kinds of series that tifffile finds by the pages alone.
_UNDESCRIBED = ("generic", "uniform")
# Writers pad the pixels to a word or two.
_PADDING = 16


@dataclass
class _Stack:
    """Pages that form one image.

    Attributes
    ----------
    series
        tifffile's series, which states its kind and name.
    run
        The planes that follow each page's offset, as in ImageJ's stacks.
    held
        The indices that it has along each axis, if the rest of its series is not in this file.
    """

    series: TiffPageSeries
    axes: str
    shape: tuple[int, ...]
    pages: list[Page]
    run: int = 1
    held: dict[str, list[int]] = field(default_factory=dict)
    levels: list["_Stack"] = field(default_factory=list)


def read(path: Path) -> Contents:
    """Return every series but thumbnails, masks and the photographs of a slide."""
    check_chain(path)
    # Micro-Manager's own index spans files; its OME description serves as well.
    flags: Plain = {"is_mmstack": False, "is_ndtiff": False}
    with TiffFile(path, is_scanimage=False, **flags) as tiff:
        check_page(first := tiff.pages.first)
        # In a classic TIFF, tifffile guesses where ScanImage's pages lie and can miss the last.
        flags["is_scanimage"] = tiff.is_bigtiff and first.is_scanimage
        member = None
        if first.is_ome:
            member = Member(first.description, path, tiff_metadata.first_plane(tiff))
            # Given the links, tifffile would open every file of the set.
            flags |= {"omexml": member.own_xml()} if member.is_described else {"is_ome": False}
        elif _are_appended_frames(tiff):
            flags["is_shaped"] = False
        elif (first.is_imagej or first.is_shaped) and not _may_be_cut_run(tiff):
            # Programs that split, join or crop stacks copy the description as it is.
            with suppress(FileError), reading():
                return _contents(path, flags, must_fit=True)
            found = _contents(path, flags | {"is_imagej": False, "is_shaped": False})
            note = "its description does not fit its pages, which were taken as planes with no axes"
            return replace(found, notes=(note, *found.notes))
    return _contents(path, flags, member)


def _are_appended_frames(tiff: TiffFile) -> bool:
    """Tell frames that a script wrote one by one, of which tifffile would make a series each."""
    first = tiff.pages.first
    if not (first.is_shaped and tiff.pages.is_multipage and tiff.is_uniform):
        return False
    with suppress(ValueError):
        if json.loads(first.description) == {"shape": list(first.shape)}:
            return all(page.aspage().hash == first.hash for page in tiff.pages)
    return False


def _has_run(page: Page) -> bool:
    """Tell whether tifffile's description says that planes with no page follow this one."""
    return '"truncated": true' in page.aspage().description


def _may_be_cut_run(tiff: TiffFile) -> bool:
    """Tell whether the file ends in planes that have no page, whose loss leaves the chain whole."""
    last = tiff.pages[-1].aspage()
    if not (last.is_final and ((last.is_imagej and len(tiff.pages) == 1) or _has_run(last))):
        return False
    start = last.dataoffsets[0]
    is_last = all(tag.valueoffset < start for tag in last.tags)
    return is_last and bool(start + last.nbytes + _PADDING < tiff.filehandle.size)


def _contents(
    path: Path, flags: Plain, member: Member | None = None, must_fit: bool = False
) -> Contents:
    with TiffFile(path, **flags) as tiff:
        first, notes = tiff.pages.first, [*(member.notes if member else ())]
        record = fields.parse_record(first.tags.valueof(RECORD_TAG))
        stacks = _joined([one for series in _series(tiff, notes) for one in _stacks(tiff, series)])
        _check_complete(tiff, stacks, notes, must_fit)
        if any(stack.held for stack in stacks) and not (member and member.is_part):
            notes.append("it lacks some of the planes that its description lists")
        images = [_image(path, tiff, stack, member, notes) for stack in stacks]
        pyramids: dict[int, tuple[Pixels, ...]] = {
            number: tuple(pixels_of(path, one.pages, one.shape, one.run) for one in stack.levels)
            for number, stack in enumerate(stacks)
        }
        # Earlier results have a record for each position.
        if first.is_micromanager and record is None:
            images = _as_positions(images, tiff_metadata.summary(tiff).get("TimeFirst", True))
        form: Format = "imagej" if first.is_imagej else "tiff"
        # Only OME-TIFF has room for what the microscopes' own flavours state.
        if member or any(stack.series.kind in tiff_metadata.VENDORS for stack in stacks):
            form = "ome-tiff"
    if images and images[0].dtype == bool:
        masks = (replace(one, pixels=da.asarray(one.pixels).astype(np.uint8)) for one in images)
        return Contents(
            (), record, form, tuple(notes), labels=tuple(Labels(None, one) for one in masks)
        )
    return Contents(tuple(images), record, form, tuple(notes), pyramids)


def _series(tiff: TiffFile, notes: list[str]) -> Iterator[TiffPageSeries]:
    # Single bits are a mask, which counts only in a file that holds nothing else.
    kinds = "b" if all(series.dtype == bool for series in tiff.series) else "uif"
    for series in tiff.series:
        key, is_first = series.keyframe, series is tiff.series[0]
        is_preview = key.is_reduced or series.kind in ("svs", "lsm")
        if key.is_mask or (is_preview and not is_first) or series.dtype.kind not in kinds:
            continue
        name = series.name.partition(":")[2] if series.kind == "ome" else series.name
        is_photograph = not is_first and "S" in series.axes and _PHOTOGRAPH.fullmatch(name)
        if is_photograph and RECORD_TAG not in tiff.pages.first.tags:
            notes.append(f"its photograph {name!r} of the slide is left out")
            continue
        yield series


def _stacks(tiff: TiffFile, series: TiffPageSeries) -> list[_Stack]:
    """Return the images in a series, with their pyramids."""
    check_size(series.axes, series.shape)
    stacks, others = _own_stacks(tiff, series), []
    for level in series.levels[1:]:
        # In a plain TIFF, tifffile takes any later image of half the size for a level.
        if series.kind == "generic" and not level.keyframe.is_reduced:
            others += _own_stacks(tiff, level)
            continue
        for stack, coarser in zip(stacks, _own_stacks(tiff, level), strict=False):
            stack.levels.append(coarser)
    return stacks + others


def _own_stacks(tiff: TiffFile, series: TiffPageSeries) -> list[_Stack]:
    """Return the part of a series that lies in this file: OME-TIFF may spread over many."""
    key, axes, shape = series.keyframe, series.axes, series.shape
    if series.kind in ("imagej", "shaped", "stk") and series.dataoffset is not None:
        return [_Stack(series, axes, shape, [series[0]], series.size // key.size)]
    pages = [page for page in series if page is not None]
    if series.kind == "scanimage" and len(pages) * key.size != series.size:
        # The acquisition was not as planned, so only the channels are certain.
        count = len(tiff_metadata.saved_channels(tiff))
        lengths = {"Q": len(pages) // count, "C": count}
        lengths = lengths if count > 1 and not len(pages) % count else {"Q": len(pages)}
        return [_Stack(series, "".join(lengths) + key.axes, (*lengths.values(), *key.shape), pages)]
    if len(pages) in (0, len(series)):
        return [_Stack(series, axes, shape, pages)] if pages else []
    is_own = np.reshape([page is not None for page in series], shape[: -key.ndim])
    where = dict(zip(axes, np.nonzero(is_own), strict=False))
    held = {axis: np.unique(indices).tolist() for axis, indices in where.items()}
    if math.prod(map(len, held.values())) == len(pages):
        lengths = {axis: len(indices) for axis, indices in held.items() if len(indices) > 1}
        axes, shape = "".join(lengths) + key.axes, (*lengths.values(), *key.shape)
        return [_Stack(series, axes, shape, pages, held=held)]
    stacks = []
    for channel in held.get("C", [0]):
        own = [
            page
            for page, at in zip(pages, where.get("C", [0] * len(pages)), strict=True)
            if at == channel
        ]
        part = held | {"C": [channel]}
        stacks.append(_Stack(series, "Q" + key.axes, (len(own), *key.shape), own, held=part))
    return stacks


def _joined(stacks: list[_Stack]) -> list[_Stack]:
    """Return one stack for frames of several pages that a script appended one by one."""
    forms = {(one.axes, one.shape, one.run, one.pages[0].keyframe.hash) for one in stacks}
    are_frames = all(one.series.kind == "shaped" and not one.series.name for one in stacks)
    if len(stacks) < 2 or len(forms) > 1 or not are_frames or stacks[0].levels:
        return stacks
    first, pages = stacks[0], [page for stack in stacks for page in stack.pages]
    return [replace(first, axes="Q" + first.axes, shape=(len(stacks), *first.shape), pages=pages)]


def _check_complete(tiff: TiffFile, stacks: list[_Stack], notes: list[str], must_fit: bool) -> None:
    """Compare the planes that were found with the pages, and with those that the file claims."""
    planes = sum(len(one.pages) * one.run * one.pages[0].keyframe.shaped[0] for one in stacks)
    claimed = (tiff.imagej_metadata or {}).get("images", 1) if tiff.is_imagej else 1
    # tifffile reads what is left of a cut ImageJ stack as if that were all.
    if 0 < planes < claimed and not tiff.pages.first.is_ome:
        raise damaged(f"it holds {planes} of its {claimed} planes")
    unlisted = (page for one in stacks if one.series.kind in _UNDESCRIBED for page in one.pages)
    if tiff.pages.first.is_shaped and any(map(_has_run, unlisted)):
        raise FileError(
            "it holds planes that have no page of their own and cannot be found; save it again "
            "without tifffile's option truncate"
        )
    levels = (one for series in tiff.series for one in series.levels if not one.keyframe.is_subifd)
    # Counting the pages of a run one by one would read them all.
    used = sum(len(one) if one.dataoffset else sum(p is not None for p in one) for one in levels)
    later = (tiff.pages[index].aspage() for index in range(used, len(tiff.pages)))
    if spare := sum(not (page.is_reduced or page.is_mask) for page in later):
        notes.append(f"its description leaves out {spare} of its pages, which were not read")
    if must_fit and (spare or tiff.series[0].kind in _UNDESCRIBED):
        raise FileError("its description does not fit its pages")


def _image(
    path: Path, tiff: TiffFile, stack: _Stack, member: Member | None, notes: list[str]
) -> Image:
    key, kind = stack.pages[0].keyframe, stack.series.kind
    alpha = "S" in stack.axes and bool(key.extrasamples) and key.extrasamples[-1] in _ALPHAS
    if set(key.extrasamples) - set(EXTRASAMPLE):
        notes.append(
            "it has an extra sample that TIFF does not define, which is taken as a channel"
        )
    if alpha and not stack.axes.endswith("S"):
        notes.append("it marks its last plane as alpha, which stays as it is unless axes are given")
    # JPEG's decoder turns YCbCr into RGB.
    is_rgb = key.photometric == PHOTOMETRIC.RGB or key.compression in TIFF.IMAGE_COMPRESSIONS
    axes = stack.axes
    if "S" in axes and not (is_rgb or alpha or member or "C" in axes):
        axes = axes.replace("S", "C")
        notes += ["its colours are not RGB, and become channels"] * (
            key.photometric > PHOTOMETRIC.PALETTE
        )
    image = Image(pixels_of(path, stack.pages, stack.shape, stack.run), axes, alpha)
    position = int(stack.series.name.partition(":")[0]) if kind == "ome" else None
    if member and position is not None:
        metadata = member.describe(position, stack.held)
    elif member or key.is_micromanager:
        # Where they know no pixel size, Micro-Manager and Bio-Formats put 1 µm in the tags.
        metadata = Metadata()
    elif tiff.pages.first.is_imagej:
        metadata = tiff_metadata.imagej(tiff, image, notes)
    else:
        metadata = replace(tiff_metadata.plain(key, notes), name=fields.label(stack.series.name))
    image = replace(image, metadata=metadata)
    if tiff.pages.first.is_micromanager:
        return tiff_metadata.micromanager(tiff, image, position, stack.held.get("C"))
    describe = tiff_metadata.VENDORS.get(kind)
    return describe(tiff, image, notes) if describe else image


def _as_positions(images: list[Image], is_time_first: bool) -> list[Image]:
    """Return the positions of a Micro-Manager file along an axis R, as its own viewer has them."""
    if len(images) < 2 or len({(one.axes, one.shape, one.dtype) for one in images}) > 1:
        return images
    first = images[0]
    at = int(bool(is_time_first) and first.axes.startswith("T"))
    pixels = da.stack([image.pixels for image in images], at)
    metadata = replace(first.metadata, name=None, position={})
    return [Image(pixels, f"{first.axes[:at]}R{first.axes[at:]}", first.alpha, metadata)]

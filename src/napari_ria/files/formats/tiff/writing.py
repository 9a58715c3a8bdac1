"""Writing the pixels and tags of TIFF pages, a bounded part at a time."""

import math
import struct
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray
from tifffile import COMPRESSION, DATATYPE, EXTRASAMPLE, PHOTOMETRIC, RESUNIT, TIFF

from ...pyramids import shrink
from ...scratch import IN_MEMORY_BYTES, STEP_BYTES, Scratch, windows
from ..base import RECORD_TAG, reading
from ..directories import RESOLUTION_TAGS, RESOLUTION_UNIT
from ..metadata_fields import number
from .pages import LOSSLESS, check_page, is_level, load_pages
from .tags import resolution

_TILE = (512, 512)
DESCRIPTION, _COLOUR_MAP = 270, 320
_DIRECTORIES = (34665, 34853)  # Exif and GPS
# Tags on how the old pixels were stored: the writer sets its own, or they no longer hold.
_STORAGE = (
    (TIFF.TAG_FILTERED - set(_DIRECTORIES))
    | {280, 281, 340, 341}  # extremes of the values
    | set(RESOLUTION_TAGS)  # passed by keyword
    | {288, 289, 292, 293, 347, *range(512, 522), *range(529, 533)}  # free space, fax and JPEG
    | {RECORD_TAG}
)
# Private binary tags may hold offsets into the old file. These are known not to: IPTC,
# Photoshop, ICC profile, GeoTIFF keys, and ImageJ's two for look-up tables, labels and overlays.
_IMAGEJ = (50838, 50839)
_PORTABLE = (33723, 34377, 34675, 34735, *_IMAGEJ)
_FIRST_PRIVATE = 32768


class PageContents:
    """Each page's new pixels: its stack, as pages of tifffile's `shaped`, and its place there."""

    def __init__(self, scratch: Scratch) -> None:
        self._scratch = scratch
        self._at_offset: dict[int, tuple[Any, range]] = {}
        self._levels: dict[tuple[int, tuple[int, ...]], Any] = {}

    def add(self, pages: Sequence[Any], pixels: Any, is_block: bool) -> None:
        """Share `pixels` out among `pages`; the first page of a block holds them all."""
        key = pages[0].keyframe
        count = math.prod(pixels.shape) // key.size
        planes = pixels.reshape((count, *key.shaped))
        for index, page in enumerate(pages):
            held = range(count) if is_block else range(index, index + 1)
            self._at_offset[page.offset] = planes, held

    def of_family(self, family: Sequence[Any]) -> list[tuple[Any, range]]:
        """Return the contents of a page and its SubIFDs: a result, a level of it, or a copy."""
        contents = []
        finer = self._at_offset.get(family[0].offset)
        for page in family:
            if page.offset in self._at_offset:
                contents.append(self._at_offset[page.offset])
            elif finer and page.dtype == family[0].dtype and is_level(page, finer[0].shape[1:]):
                planes, held = finer
                key, shape = (id(planes), page.shaped), (planes.shape[0], *page.shaped)
                if key not in self._levels:
                    self._levels[key] = shrink(planes, shape, self._scratch)
                contents.append(finer := (self._levels[key], held))
            else:
                with reading():
                    check_page(page)
                    copy = load_pages([page], (1, *page.shaped), self._scratch)
                contents.append((copy, range(1)))
        return contents


def write_pages(
    writer: Any,
    like: Any,
    planes: Any,
    held: range,
    more_tags: list[Any],
    children: int,
    truncate: bool,
    scratch: Scratch,
    describe: Callable[[bytes], bytes],
    mark: str,
) -> None:
    """Write the `held` ones of `planes`, laid out as in `PageContents`, as pages `like` this.

    `describe` turns each of the page's descriptions into the new one, which gets the `mark`.
    """
    options = _layout(like) | _colours(like)
    tags = [_copied(tag) for tag in like.tags if _is_portable(tag)]
    tags = _with_mark(tags, like, mark) if mark and not like.is_ome else tags
    for index, (code, kind, _, value, *rest) in enumerate(tags):
        if code == DESCRIPTION and (text := describe(value)) != value:
            tags[index] = (code, kind, len(text), text, *rest)
    if "colormap" in options:
        # Floats index no palette, but ImageJ applies a colour table to them all the same.
        if planes.dtype.kind == "f":
            options["photometric"] = PHOTOMETRIC.MINISBLACK
            del options["colormap"]
        if "colormap" in options or not like.parent.is_imagej:
            tags = [tag for tag in tags if tag[0] != _COLOUR_MAP]
    plain = options["compression"] == COMPRESSION.NONE and not like.is_tiled
    if plain and like.dtype != bool:
        data: Any = runs(planes, held, scratch)
    elif like.nbytes <= IN_MEMORY_BYTES or like.dtype == bool:
        scratch.checkpoint()
        data = planes[held.start].reshape(like.shape)
    else:
        # tifffile compresses strips only from whole pages, but tiles one by one.
        options.setdefault("tile", (1,) * (like.imagedepth > 1) + _TILE)
        data = _tiles(planes, held.start, options["tile"], scratch)
    writer.write(
        data,
        shape=(len(held), *like.shape) if len(held) > 1 else like.shape,
        dtype=planes.dtype.newbyteorder(like.parent.byteorder),
        extratags=tags + more_tags,
        subifds=children or None,
        truncate=truncate and len(held) > 1,
        software=False,
        metadata=None,
        maxworkers=1,
        buffersize=STEP_BYTES,
        **options,
    )


def _with_mark(tags: list[Any], page: Any, mark: str) -> list[Any]:
    """Add `mark` to a description that no program but tifffile and ImageJ has to parse."""
    own = next((tag for tag in tags if tag[0] == DESCRIPTION), None)
    text = own[3].rstrip(b"\0 \r\n") if own else b""
    if page.is_imagej:
        text += b"\ndenoised=%s\n" % mark.encode()
        # Fiji's Show Info does not list the description, but this.
        extras = dict(page.tags.valueof(_IMAGEJ[1]) or {})
        extras["Info"] = f"{extras.get('Info', '')}\n{mark}".lstrip("\n")
        tags = [tag for tag in tags if tag[0] not in _IMAGEJ]
        tags += tifffile.imagej_metadata_tag(extras, page.parent.byteorder)
    elif text.startswith(b'{"') and text.endswith(b"}"):
        text = text[:-1] + b', "denoised": "%s"}' % mark.encode()
    elif text.startswith(b"<") or (text and page.flags):
        return tags
    else:
        text += b"\n" * bool(text) + mark.encode()
    return [(DESCRIPTION, DATATYPE.ASCII, 0, text, True), *(tag for tag in tags if tag is not own)]


def lost_tags(page: Any) -> set[str]:
    """Return the names of the page's metadata that `write_pages` leaves out."""
    lost = {tag.name for tag in page.tags if tag.code not in _STORAGE and not _is_portable(tag)}
    return lost if _has_usual_colours(page) else lost | {"PhotometricInterpretation"}


def absent_tags(page: Any) -> set[int]:
    """Return the tags of resolution that tifffile always writes, and that the page lacks.

    Bio-Formats would read tifffile's 1/1 as a pixel size of 1 µm.
    """
    has = [*map(_is_ratio, resolution(page)), RESOLUTION_UNIT in page.tags]
    return {code for code, is_stated in zip(RESOLUTION_TAGS, has, strict=True) if not is_stated}


def _is_ratio(value: Any) -> bool:
    found = number(value)
    return found is not None and 0 <= found < 2**32 and np.shape(value) in ((), (2,))


def _copied(tag: Any) -> tuple[Any, ...]:
    """Return a tag as tifffile's writer takes it."""
    code, kind, count, value, once = tag.astuple()
    # Given a ratio as bytes, the writer counts each of its two numbers as a ratio.
    if kind in (DATATYPE.RATIONAL, DATATYPE.SRATIONAL):
        number_type = "I" if kind == DATATYPE.RATIONAL else "i"
        value = struct.unpack(f"{tag.parent.byteorder}{2 * count}{number_type}", value)
    return code, kind, count, value, once


def _is_portable(tag: Any) -> bool:
    return tag.code not in _STORAGE and (
        tag.code < _FIRST_PRIVATE
        or tag.code in _PORTABLE
        or tag.dtype in (DATATYPE.ASCII, DATATYPE.DOUBLE)
    )


def _layout(page: Any) -> dict[str, Any]:
    lossless = page.compression in LOSSLESS
    options: dict[str, Any] = {
        "compression": page.compression if lossless else COMPRESSION.ADOBE_DEFLATE,
        "volumetric": page.imagedepth > 1,
    }
    if lossless and page.compression != COMPRESSION.NONE and page.predictor > 1:
        options["predictor"] = True
    if page.is_tiled:
        # Some writers ignore that a tile's sides must be multiples of 16; tifffile does not.
        options["tile"] = (*page.tile[:-2], *(-(-side // 16) * 16 for side in page.tile[-2:]))
    options["resolution"] = [ratio if _is_ratio(ratio) else 1 for ratio in resolution(page)]
    unit = page.tags.valueof(RESOLUTION_UNIT)
    options["resolutionunit"] = unit if unit in list(RESUNIT) else RESUNIT.NONE
    return options


def _has_usual_colours(page: Any) -> bool:
    """Tell whether tifffile can write a page with this meaning of its samples."""
    if page.photometric == PHOTOMETRIC.PALETTE:
        return page.samplesperpixel == 1 and page.dtype.kind == "u" and page.colormap is not None
    return page.photometric in list(PHOTOMETRIC)


def _colours(page: Any) -> dict[str, Any]:
    extras = [kind if kind in list(EXTRASAMPLE) else 0 for kind in page.extrasamples]
    # tifffile would call a fourth sample that the page leaves unexplained alpha.
    if page.photometric == PHOTOMETRIC.RGB:
        extras = (extras + [0] * page.samplesperpixel)[: max(page.samplesperpixel - 3, 0)]
    options = {"photometric": page.photometric, "extrasamples": extras or None}
    if page.samplesperpixel > 1:
        options["planarconfig"] = page.planarconfig
    if not _has_usual_colours(page):
        return options | {"photometric": PHOTOMETRIC.MINISBLACK}
    # The decoders of these hand back RGB.
    if page.photometric == PHOTOMETRIC.YCBCR and page.compression not in LOSSLESS:
        options["photometric"] = PHOTOMETRIC.RGB
    if page.photometric == PHOTOMETRIC.PALETTE:
        # Values packed into 4 or 12 bits are written as whole bytes, which need a longer table.
        missing = 256**page.dtype.itemsize - page.colormap.shape[1]
        options["colormap"] = np.pad(page.colormap, ((0, 0), (0, missing)), mode="edge")
    return options


def runs(planes: Any, held: range, scratch: Scratch) -> Iterator[NDArray[Any]]:
    """Yield the values of the `held` planes in order, a bounded run at a time."""
    size, step = math.prod(planes.shape[1:]), STEP_BYTES // planes.dtype.itemsize
    flat, stop = planes.reshape((planes.shape[0] * size,)), held.stop * size
    for start in range(held.start * size, stop, step):
        scratch.checkpoint()
        yield flat[start : min(start + step, stop)]


def _tiles(
    planes: Any, index: int, tile: Sequence[int], scratch: Scratch
) -> Iterator[NDArray[Any]]:
    steps = (1,) * (4 - len(tile)) + (*tile, planes.shape[-1])
    for window in windows(planes.shape[1:], steps):
        scratch.checkpoint()
        piece = planes[(index, *window)]
        yield piece.reshape(piece.shape[-len(tile) - 1 :])

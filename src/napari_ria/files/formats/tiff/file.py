"""Opening a TIFF of any flavour, and choosing how its result is written."""

import weakref
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import EXTRASAMPLE

from ....image import Image
from ....image.metadata import Metadata
from ...names import VENDOR_SUFFIXES
from ...scratch import Scratch
from .. import metadata_fields as fields
from ..base import (
    RECORD_TAG,
    FilePixels,
    ImageFile,
    damaged,
    denoised_mark,
    is_ramp,
    parse_record,
    reading,
)
from ..export.ome_tiff import export_results
from ..ome.document import marked_ome, retyped_ome
from ..ome.sets import Member
from . import imagej, micromanager, scanimage, tags, vendors
from .damage import check_chain, is_pageless, may_be_cut_block, tifffile_warnings
from .pages import check_page
from .rewrite import page_contents, rewrite
from .stacks import Stack, find_stacks, is_extra, spare_pages
from .writing import lost_tags

# These state the pixel type in texts of their own, which are copied as they are.
_VENDORS = frozenset({"micromanager", "metaseries", "scanimage", "qpi", "scn", "philips"})
_ALPHAS = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)


class Tiff(ImageFile):
    """A TIFF with any number of series; thumbnails, labels and masks are copied."""

    def _open(self) -> list[Image]:
        self._name = self.result_name
        with (
            tifffile_warnings(self.notes),
            tifffile.TiffFile(self.path, is_scanimage=False) as header,
        ):
            # Micro-Manager's own index spans files; its OME description serves as well.
            options = {"is_mmstack": False, "is_ndtiff": False} | self._read_header(header)
            self._imagej = header.imagej_metadata if header.is_imagej else None
            states_shape = (header.is_imagej or header.is_shaped) and not header.is_ome
            may_be_stale = states_shape and not may_be_cut_block(header)
        if not may_be_stale:
            self._find_stacks(options)
        elif not self._fits_description(options):
            self._ignore_description(options)
        with tifffile_warnings(self.notes):
            images = [self._image(stack) for stack in self._stacks]
            spare = spare_pages(self._tiff)
        is_part = self._member is not None and self._member.is_part
        if not is_part and any(stack.held for stack in self._stacks):
            self.notes.append("it lacks some of the planes that its description lists")
        if spare:
            self.notes.append(
                f"its description leaves out {spare} of its pages, which were not read as images"
            )
        return fields.with_unique_names(images)

    def _find_stacks(self, options: dict[str, Any]) -> None:
        with tifffile_warnings(self.notes):
            self._tiff: Any = self.hold(tifffile.TiffFile(self.path, **options))
            self._tiff.filehandle.set_lock(True)
            # tifffile opens it again for lazy pixels that are read after closing.
            weakref.finalize(self._tiff, self._tiff.filehandle.close)
            self._stacks = find_stacks(self._tiff)

    def _fits_description(self, options: dict[str, Any]) -> bool:
        """Find the stacks as ImageJ's or tifffile's description has them, if it is true.

        Programs that split, join or crop stacks copy that text as it is, into a valid TIFF.
        """
        known = len(self.notes)
        try:
            with reading():
                self._find_stacks(options)
                if not spare_pages(self._tiff):
                    return True
        except ValueError:
            pass
        del self.notes[known:]
        self.close()
        return False

    def _ignore_description(self, options: dict[str, Any]) -> None:
        self._find_stacks(options | {"is_imagej": False, "is_shaped": False})
        if any(is_pageless(page.aspage()) for stack in self._stacks for page in stack.pages):
            raise ValueError(
                "it holds planes that have no page of their own and cannot be found; save it "
                "again without tifffile's option truncate"
            )
        if self._imagej is not None:
            self._imagej = {k: v for k, v in self._imagej.items() if k in ("unit", "yunit")}
        self.notes.append(
            "its description does not fit its pages, which were taken as planes with no axes"
        )

    def _read_header(self, tiff: Any) -> dict[str, Any]:
        """Read what the first page says of the file; return how tifffile is to open it."""
        if not tiff.pages:
            raise damaged("it has no page")
        check_chain(tiff)
        first = tiff.pages.first
        check_page(first)
        if RECORD_TAG in first.tags:
            self.record = parse_record(first.tags[RECORD_TAG].value)
        self._blocks: dict[str, Any] | None = None
        if micromanager.has_blocks(tiff):
            self._blocks = tifffile.read_micromanager_metadata(tiff.filehandle)
        # Without the header, tifffile guesses where ScanImage's pages lie and can miss the last.
        options: dict[str, Any] = {} if scanimage.header(tiff) else {"is_scanimage": False}
        self._member: Member | None = None
        if first.is_ome:
            plane = micromanager.first_plane(self._blocks or {}, first)
            self._member = member = Member(first.description, self.path, self._name, plane)
            self.notes += member.notes
            # Given the links, tifffile would open every file of the set.
            options |= {"omexml": member.own_xml()} if member.is_described else {"is_ome": False}
        return options

    def _image(self, stack: Stack) -> Image:
        key = stack.key
        is_palette = key.photometric == tifffile.PHOTOMETRIC.PALETTE
        if is_palette and (table := tags.colour_table(key)) is not None and not is_ramp(table):
            self.notes.append(
                "its colour table is no smooth scale, yet its values were taken as intensities; "
                "if they only number colours, convert it to RGB first"
            )
        alpha = "S" in stack.axes and bool(key.extrasamples) and key.extrasamples[-1] in _ALPHAS
        if set(key.extrasamples) - set(EXTRASAMPLE):
            self.notes.append(
                "it has an extra sample of a kind that TIFF does not define, which is taken as an "
                "unspecified one, and so as a channel"
            )
        pixels = FilePixels(stack.shape, key.dtype, stack.load, stack.lazy_levels)
        metadata = fields.for_axes(self._describe(stack), stack.axes, stack.shape)
        return Image(pixels, stack.axes, alpha, metadata)

    def _describe(self, stack: Stack) -> Metadata:
        tiff, series = self._tiff, stack.series
        index = int(series.name) if series.kind == "ome" else None
        if self._member and index is not None:
            found = self._member.describe(index, stack.held)
        elif self._blocks is not None or self._member:
            # Where they know no pixel size, Micro-Manager and Bio-Formats put 1 µm in the tags.
            found = Metadata()
        elif self._imagej is not None:
            found = imagej.describe(stack.key, self._imagej, stack.axes, stack.shape)
        else:
            found = tags.describe(stack.key)
            found = replace(found, name=fields.label(series.name) or found.name)
        if series.kind in vendors.KINDS:
            return vendors.describe(found, tiff, series.kind)
        if series.kind == "scanimage":
            return scanimage.describe(found, scanimage.settings(tiff), stack.axes, stack.shape)
        if self._blocks is not None:
            return micromanager.describe(found, self._blocks, index, stack.held.get("C"))
        return found

    @property
    def _is_exported(self) -> bool:
        """Whether it has a vendor's suffix, which a copy would not live up to."""
        return Path(self._name).suffix.lower() in VENDOR_SUFFIXES

    def check_result_type(self, dtype: np.dtype[Any]) -> None:
        if self._is_exported or all(image.dtype == dtype for image in self.images):
            return
        tiff, keys = self._tiff, [stack.key for stack in self._stacks]
        if tiff.is_imagej and dtype.itemsize > 4:
            raise ValueError("it is an ImageJ file, which cannot hold float64; ask for float32")
        if tiff.is_imagej and any(key.samplesperpixel > 1 for key in keys):
            raise ValueError(
                "it is an RGB file of ImageJ, which cannot hold floats; keep its type, or save it "
                "as a composite of three channels first"
            )
        if self._member and (
            (self._member.is_part and not self._member.is_described)
            or any(is_extra(tiff, one) and one.dtype != bool for one in tiff.series)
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
        if makers := sorted(_VENDORS & keys[0].flags):
            self.notes.append(f"its {makers[0]} metadata still name the input's pixel type")

    def write(
        self, path: Path, results: Sequence[Any], record: dict[str, Any], scratch: Scratch
    ) -> None:
        if self._is_exported:
            first = self._tiff.pages.first
            texts = {"TIFF description": first.description} if first.description else {}
            self.notes += export_results(path, self.images, results, record, scratch, texts)
            if lost := lost_tags(first):
                self.notes.append(f"the OME-TIFF lacks its tags {', '.join(sorted(lost))}")
            return
        retyped = [
            new.dtype
            for new, old in zip(results, self.images, strict=True)
            if new.dtype != old.dtype
        ]

        def describe(text: bytes) -> bytes:
            if self._member is None or not text.rstrip(b"\0 \t\r\n").endswith(b"OME>"):
                return text
            text = marked_ome(
                self._member.for_result(text, record, self.result_name), denoised_mark(record)
            )
            return retyped_ome(text, retyped[0]) if retyped else text

        if any(image.alpha and not image.axes.endswith("S") for image in self.images):
            self.notes.append(
                "it marks its last plane as alpha, which stays as is unless --axes says otherwise"
            )
        tiff, stacks = self._tiff, self._stacks
        if self._blocks is not None:
            pages = [page for stack in stacks for page in stack.pages]
            if not retyped and micromanager.can_copy(tiff, pages, record):
                contents = page_contents(stacks, results, scratch)
                micromanager.write_copy(path, tiff, pages, contents, record, describe, scratch)
                if "IndexMap" not in self._blocks and self._blocks.get("MajorVersion"):
                    self.notes.append("copy NDTiff.index beside it, which holds for the result too")
                return
            self.notes.append(
                "Micro-Manager's summary, index map, display settings and comments "
                + ("hold only for the input's pixel type" if retyped else "do not fit the result")
                + " and were left out, so Micro-Manager will not open it"
            )
        with tifffile_warnings(self.notes):
            lost = rewrite(path, tiff, stacks, results, record, describe, scratch)
        if lost:
            self.notes.append(f"these tags could not be carried over: {', '.join(sorted(lost))}")

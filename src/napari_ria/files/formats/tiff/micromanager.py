"""Micro-Manager's image stacks, whose blocks outside the tags point to every page.

The layout is described at https://micro-manager.org/Micro-Manager_File_Formats. Readers rely on it
down to the distance from a page's tags to its pixels, so a result is a copy with other pixels.
"""

import json
import struct
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from ....image.metadata import Channel, Metadata
from ...scratch import STEP_BYTES, Scratch
from .. import metadata_fields as fields
from ..base import RECORD_TAG
from ..directories import Editor
from .writing import DESCRIPTION, PageContents, runs

# Where the header has the mark and the offset of a block, and the marks there and in the block.
_INDEX_MAP = (8, 54773648, 3453623)
_COMMENTS = (24, 99384722, 84720485)
_NDTIFF_MARK = 483729
_ENTRY_BYTES = 20
# Room for the new description and the record, below the 4 GiB that offsets can reach.
_LARGEST = 2**32 - 2**16


def has_blocks(tiff: Any) -> bool:
    """Tell whether the file starts with the header of an image stack or of NDTiff."""
    tiff.filehandle.seek(8)
    marks = [struct.pack(tiff.byteorder + "I", mark) for mark in (_INDEX_MAP[1], _NDTIFF_MARK)]
    return not tiff.is_bigtiff and tiff.filehandle.read(4) in marks


def first_plane(blocks: Mapping[str, Any], page: Any) -> list[int]:
    """Return the channel, slice, frame and position of the first page, if the index has them."""
    entries = blocks.get("IndexMap", ())
    return next((entry[:4].tolist() for entry in entries if entry[4] == page.offset), [])


def describe(
    known: Metadata, blocks: Mapping[str, Any], place: int | None, channels: Sequence[int] | None
) -> Metadata:
    """Add what the summary and the display settings state of a position and these `channels`."""
    summary, display = blocks.get("Summary"), blocks.get("DisplaySettings")
    summary = summary if isinstance(summary, dict) else {}
    size = summary.get("PixelSize_um"), "µm"
    depth = abs(fields.number(summary.get("z-step_um")) or 0), "µm"
    # The interval in the summary is only the one that was asked for, so it is left out.
    steps = fields.steps({"X": size, "Y": size, "Z": depth}) | dict(known.steps)
    found = []
    for channel, index in zip(known.channels, channels or range(len(known.channels)), strict=False):
        shown = _item(display, index)
        shown = shown if isinstance(shown, dict) else {}
        colour = shown.get("Color", _item(summary.get("ChColors"), index))
        found.append(
            Channel(
                channel.name or fields.label(_item(summary.get("ChNames"), index)),
                channel.colour or fields.packed_colour(colour),
                limits=fields.limits(shown.get("Min"), shown.get("Max")),
            )
        )
    # In the OME description, some versions give every position the first one's label.
    listed = _item(summary.get("StagePositions") or summary.get("InitialPositionList"), place)
    listed = listed if isinstance(listed, dict) else {}
    name = fields.label(listed.get("label") or listed.get("Label")) or known.name
    return replace(known, name=name, steps=steps, channels=tuple(found))


def _item(items: Any, index: int | None) -> Any:
    is_listed = isinstance(items, list) and index is not None and index < len(items)
    return items[index] if is_listed else None


def can_copy(tiff: Any, pages: Sequence[Any], record: Mapping[str, Any]) -> bool:
    """Tell whether `write_copy` can hold results of the same type for these pages."""
    texts = sum(tag.count for tag in tiff.pages.first.tags.getall(DESCRIPTION, ()))
    has_room = tiff.filehandle.size + 2 * texts + len(json.dumps(record)) < _LARGEST
    return has_room and all(page.keyframe.is_final and not page.subifds for page in pages)


def write_copy(
    path: Path,
    tiff: Any,
    pages: Sequence[Any],
    contents: PageContents,
    record: Mapping[str, Any],
    describe: Callable[[bytes], bytes],
    scratch: Scratch,
) -> None:
    """Copy the file, and replace the pixels of `pages`, the descriptions and the record."""
    with Path(tiff.filehandle.path).open("rb") as source, path.open("w+b") as file:
        while part := source.read(STEP_BYTES):
            scratch.checkpoint()
            file.write(part)
        for page in pages:
            ((planes, held),) = contents.of_family([page])
            file.seek(page.dataoffsets[0])
            for run in runs(planes, held, scratch):
                file.write(np.ascontiguousarray(run, run.dtype.newbyteorder(tiff.byteorder)).data)
        editor = Editor(file)
        old = editor.first
        directory = editor.read(old)
        entries = [editor.text_entry(RECORD_TAG, json.dumps(record).encode())]
        for entry in directory.entries:
            if entry[0] == DESCRIPTION and entry[2] > len(entry[3]):
                file.seek(start := editor.value_offset(entry))
                text = file.read(entry[2])
                if (new := describe(text)) != text:
                    # Tools that search the bytes must not find the input's UUID.
                    file.seek(start)
                    file.write(bytes(len(text)))
                    entries.append(editor.text_entry(DESCRIPTION, new))
                    continue
            entries += [entry] * (entry[0] != RECORD_TAG)
        # The record makes the first directory longer, so it moves to the end.
        editor.first = moved = editor.append(editor.packed(replace(directory, entries=entries)))
        _point_to(file, editor, old, moved)


def _point_to(file: IO[bytes], editor: Editor, old: int, moved: int) -> None:
    """Make the index map follow the first page, and keep the comments last, where they can grow."""
    word = struct.Struct(editor.order + "I")
    if block := _block(file, editor.order, _INDEX_MAP, _ENTRY_BYTES):
        start, data = block
        entries = np.frombuffer(data, word.format, offset=8).reshape(-1, 5)
        for row in np.flatnonzero(entries[:, 4] == old).tolist():
            file.seek(start + 8 + (row + 1) * _ENTRY_BYTES - word.size)
            file.write(word.pack(moved))
    if (block := _block(file, editor.order, _COMMENTS, 1)) and (
        file.seek(0, 2) + len(block[1]) < _LARGEST
    ):
        start = editor.append(block[1])
        file.seek(_COMMENTS[0] + word.size)
        file.write(word.pack(start))


def _block(
    file: IO[bytes], order: str, marks: tuple[int, int, int], item_bytes: int
) -> tuple[int, bytes] | None:
    """Return where a block starts and its bytes, if the file has it whole."""
    size, pair = file.seek(0, 2), struct.Struct(order + "II")
    file.seek(marks[0])
    mark, start = pair.unpack(file.read(pair.size))
    if mark != marks[1] or start + pair.size > size:
        return None
    file.seek(start)
    mark, count = pair.unpack(head := file.read(pair.size))
    if mark != marks[2] or file.tell() + count * item_bytes > size:
        return None
    return start, head + file.read(count * item_bytes)

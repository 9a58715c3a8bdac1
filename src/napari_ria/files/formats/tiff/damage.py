"""Telling a TIFF that was cut from one that is whole: tifffile reads on, and returns less."""

import logging
import re
import struct
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import tifffile

from ..base import damaged

# Writers pad the pixels to a word or two.
_PADDING = 16


def check_chain(tiff: Any) -> None:
    """Follow the pages to their end, and refuse a chain that breaks off or runs in a circle.

    tifffile only logs a break, which a program may have silenced, and follows a long circle until
    the memory is full.
    """
    file, form = tiff.filehandle, tiff.tiff

    def read(size: int) -> bytes:
        if file.tell() + size > file.size:
            raise damaged(f"it ends before its page {len(seen)}")
        return bytes(file.read(size))

    offset, seen = tiff.pages.first.offset, set[int]()
    while offset:
        if offset in seen:
            raise damaged("its pages run in a circle")
        seen.add(offset)
        file.seek(min(offset, file.size))
        (count,) = struct.unpack(form.tagnoformat, read(form.tagnosize))
        entries = read(count * form.tagsize)
        (offset,) = struct.unpack(form.offsetformat, read(form.offsetsize))
        # The description belongs to the first page, but often lies at the end of the file.
        if len(seen) == 1 or not offset:
            _check_values(entries, tiff)


def _check_values(entries: bytes, tiff: Any) -> None:
    layout = struct.Struct(tiff.byteorder + ("HHQQ" if tiff.is_bigtiff else "HHII"))
    for code, kind, count, offset in layout.iter_unpack(entries):
        size = count * struct.calcsize(tifffile.TIFF.DATA_FORMATS.get(kind, ""))
        if size > tiff.tiff.tagoffsetthreshold and offset + size > tiff.filehandle.size:
            raise damaged(f"it ends before the value of its tag {code}")


def is_pageless(page: Any) -> bool:
    """Tell whether tifffile's description says that planes with no page follow this one."""
    return '"truncated": true' in page.description


def may_be_cut_block(tiff: Any) -> bool:
    """Tell whether the file ends in planes that have no page, whose loss leaves the chain whole."""
    last = tiff.pages[-1].aspage()
    is_block = (tiff.is_imagej and len(tiff.pages) == 1) or is_pageless(last)
    if not (is_block and last.is_final):
        return False
    start = last.dataoffsets[0]
    is_last = all(tag.valueoffset < start for tag in last.tags)
    return is_last and bool(start + last.nbytes + _PADDING < tiff.filehandle.size)


@contextmanager
def tifffile_warnings(notes: list[str]) -> Iterator[None]:
    """Act on what tifffile logs in this thread: refuse damage, and note the first of the rest."""
    thread = threading.get_ident()
    messages: list[str] = []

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
    # Planes that are not in this file have a remark of their own.
    messages = [text for text in messages if not re.match("OME series (is missing|contains)", text)]
    remarks = [f"tifffile remarks: {message}" for message in messages[:1]]
    notes += [remark for remark in remarks if remark not in notes]

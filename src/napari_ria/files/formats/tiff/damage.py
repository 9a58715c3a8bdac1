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
from ..directories import Editor

# Writers pad the pixels to a word or two.
_PADDING = 16


def check_chain(tiff: Any) -> None:
    """Follow the pages to their end, and refuse a chain that breaks off or runs in a circle.

    tifffile only logs a break, which a program may have silenced, and follows a long circle until
    the memory is full.
    """
    editor, size = Editor(tiff.filehandle), tiff.filehandle.size
    offset, seen = editor.first, set[int]()
    while offset:
        if offset in seen:
            raise damaged("its pages run in a circle")
        seen.add(offset)
        try:
            directory = editor.read(min(offset, size))
        except struct.error:
            raise damaged(f"it ends before its page {len(seen)}") from None
        offset = directory.following
        # The description belongs to the first page, but often lies at the end of the file.
        for entry in directory.entries if len(seen) == 1 or not offset else ():
            code, kind, count, inline = entry
            length = count * struct.calcsize(tifffile.TIFF.DATA_FORMATS.get(kind, ""))
            if length > len(inline) and editor.value_offset(entry) + length > size:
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

"""The chain of a TIFF's pages. tifffile reads on where it breaks, and cannot leave a tag out."""

import struct
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

from tifffile import TIFF

from .errors import damaged

_MOST_TAGS = 2**16


class _Fields(NamedTuple):
    tag_count: struct.Struct
    tag: struct.Struct
    offset: struct.Struct


def _fields(file: BinaryIO) -> _Fields:
    head = file.read(4)
    order = "<" if head[:2] == b"II" else ">"
    codes = ("Q", "HHQQ", "Q") if b"+" in head else ("H", "HHII", "I")
    return _Fields(*(struct.Struct(order + code) for code in codes))


def _pages(file: BinaryIO, fields: _Fields) -> Iterator[tuple[int, bytes, int]]:
    """Yield each page's offset, its packed tags, and the offset of the next page."""

    def number(field: struct.Struct) -> int:
        return int(field.unpack(file.read(field.size))[0])

    seen, size = set[int](), file.seek(0, 2)
    try:
        file.seek(fields.offset.size)
        offset = number(fields.offset)
        while offset:
            if offset in seen:
                raise damaged("its pages run in a circle")
            seen.add(offset)
            file.seek(min(offset, size))
            tags = file.read(min(number(fields.tag_count), _MOST_TAGS) * fields.tag.size)
            yield offset, tags, (offset := number(fields.offset))
    except struct.error:
        raise damaged(f"it ends before its page {max(len(seen), 1)}") from None
    if not seen:
        raise damaged("it has no page")


def check_chain(path: Path) -> None:
    """Refuse a TIFF whose pages break off or run in a circle."""
    with path.open("rb") as file:
        fields, size = _fields(file), path.stat().st_size
        for index, (_, tags, following) in enumerate(_pages(file, fields)):
            # The description belongs to the first page, but often lies at the end of the file.
            for code, kind, count, at in (
                () if index and following else fields.tag.iter_unpack(tags)
            ):
                length = count * struct.calcsize(TIFF.DATA_FORMATS.get(kind, ""))
                if length > fields.offset.size and at + length > size:
                    raise damaged(f"it ends before the value of its tag {code}")


def drop_tags(path: Path, codes: Collection[int], from_page: Sequence[bool]) -> None:
    """Remove tags from those pages for which `from_page` is true."""
    with path.open("r+b") as file:
        fields = _fields(file)
        for (offset, tags, following), drop in zip(_pages(file, fields), from_page, strict=False):
            if drop:
                kept = [tag for tag in fields.tag.iter_unpack(tags) if tag[0] not in codes]
                file.seek(offset)
                file.write(fields.tag_count.pack(len(kept)))
                file.writelines(fields.tag.pack(*tag) for tag in kept)
                file.write(fields.offset.pack(following))

"""The chunks of a PNG, which imagecodecs neither shows nor writes."""

import struct
import zlib
from collections.abc import Iterable, Iterator
from typing import BinaryIO

from .errors import damaged

Chunk = tuple[bytes, bytes]

#: The colour type of a PNG with a palette.
INDEXED = 3

_SIGNATURE = b"\x89PNG\r\n\x1a\n"


def unpacked(file: BinaryIO, skip: bytes = b"") -> Iterator[Chunk]:
    """Yield the type and the data of each chunk, but those of the type `skip`."""
    size, start, kind = file.seek(0, 2), len(_SIGNATURE), b""
    while kind != b"IEND":
        file.seek(start)
        length, kind = struct.unpack(">I4s", file.read(8).ljust(8))
        if (start := start + length + 12) > size:
            raise damaged("it ends before its last chunk")
        if kind != skip:
            if zlib.crc32(kind + (data := file.read(length))) != int.from_bytes(file.read(4)):
                raise damaged("a chunk has a wrong checksum")
            yield kind, data


def packed(chunks: Iterable[Chunk]) -> bytes:
    """Return the file that consists of `chunks`."""
    return _SIGNATURE + b"".join(
        len(data).to_bytes(4) + kind + data + zlib.crc32(kind + data).to_bytes(4)
        for kind, data in chunks
    )

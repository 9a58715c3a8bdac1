"""Walking a TIFF's pages strictly, and changing which tags they have; tifffile does neither."""

import struct
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import IO

X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT = RESOLUTION_TAGS = (282, 283, 296)

_SUB_IFDS, _ASCII, _MOST_TAGS = 330, 2, 2**16


@dataclass
class Directory:
    """A page's tags, each as (code, type, count, the value or its offset), and the next page."""

    entries: list[tuple[int, int, int, bytes]]
    following: int


class Editor:
    """The directories of a TIFF that is open for reading, and for writing if it is to change."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        file.seek(0)
        self.order = "<" if file.read(2) == b"II" else ">"
        is_big = struct.unpack(self.order + "H", file.read(2)) == (43,)
        self._count, self._entry, self._offset = (
            struct.Struct(self.order + layout)
            for layout in (("Q", "HHQ8s", "Q") if is_big else ("H", "HHI4s", "I"))
        )

    @property
    def first(self) -> int:
        """Where the first directory starts."""
        self._file.seek(self._offset.size)
        return self._number(self._offset)

    @first.setter
    def first(self, offset: int) -> None:
        self._file.seek(self._offset.size)
        self._file.write(self._offset.pack(offset))

    def read(self, offset: int) -> Directory:
        self._file.seek(offset)
        data = self._file.read(min(self._number(self._count), _MOST_TAGS) * self._entry.size)
        return Directory(list(self._entry.iter_unpack(data)), self._number(self._offset))

    def packed(self, directory: Directory) -> bytes:
        entries = sorted(directory.entries, key=lambda entry: entry[0])
        return (
            self._count.pack(len(entries))
            + b"".join(self._entry.pack(*entry) for entry in entries)
            + self._offset.pack(directory.following)
        )

    def append(self, data: bytes) -> int:
        """Write at the end of the file, on a word's boundary, and return where."""
        self._file.write(bytes(self._file.seek(0, 2) % 2))
        start = self._file.tell()
        self._file.write(data)
        return start

    def text_entry(self, code: int, text: bytes) -> tuple[int, int, int, bytes]:
        """Append a text, and return the entry of a tag that holds it."""
        text = text.rstrip(b"\0") + b"\0"
        is_inline = len(text) <= self._offset.size
        return code, _ASCII, len(text), text if is_inline else self._offset.pack(self.append(text))

    def value_offset(self, entry: tuple[int, int, int, bytes]) -> int:
        """Return where the value of a tag lies, if it is too long for the entry itself."""
        return int(self._offset.unpack(entry[3])[0])

    def children(self, directory: Directory) -> list[int]:
        """Return the offsets of the SubIFDs, as tifffile writes them."""
        for entry in directory.entries:
            if entry[0] == _SUB_IFDS:
                if entry[2] == 1:
                    return [self.value_offset(entry)]
                self._file.seek(self.value_offset(entry))
                return [self._number(self._offset) for _ in range(entry[2])]
        return []

    def drop(self, offset: int, codes: Collection[int]) -> Directory:
        """Take tags out of a directory, which stays where it is."""
        directory = self.read(offset)
        if codes:
            directory.entries = [entry for entry in directory.entries if entry[0] not in codes]
            self._file.seek(offset)
            self._file.write(self.packed(directory))
        return directory

    def _number(self, layout: struct.Struct) -> int:
        return int(layout.unpack(self._file.read(layout.size))[0])


def drop_tags(path: Path, unwanted: Callable[[int, int], Collection[int]]) -> None:
    """Remove tags from a file that tifffile wrote.

    `unwanted` returns the codes for a page's index and 0, or the number from 1 of its SubIFD.
    """
    with path.open("r+b") as file:
        editor = Editor(file)
        offset, index = editor.first, 0
        while offset:
            directory = editor.drop(offset, unwanted(index, 0))
            for number, child in enumerate(editor.children(directory), 1):
                editor.drop(child, unwanted(index, number))
            offset, index = directory.following, index + 1

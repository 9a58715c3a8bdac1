"""Tables as CSV that a spreadsheet opens without running any of it."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from ..files.atomic import staged

Rows = Iterable[Sequence[object]]

# Our longest line of headings is far shorter.
_START = 1024


class Table(dict[str, list[Any]]):
    """Columns by their names, as ``pandas.DataFrame`` takes them; None is an empty cell."""

    @classmethod
    def of(cls, columns: Iterable[str], rows: Rows) -> "Table":
        """Return the table with these rows."""
        listed = list(rows)
        return cls({name: [row[at] for row in listed] for at, name in enumerate(columns)})

    def rows(self) -> list[tuple[object, ...]]:
        """Return the rows."""
        return list(zip(*self.values(), strict=True))

    def save_csv(self, path: str | PathLike[str]) -> None:
        """Write the table to `path`, whole or not at all."""
        save_csv(path, list(self), self.rows())


def as_text(cell: object) -> str:
    """Return a cell as it is exported: numbers in full, and blank for None or NaN.

    Text that a spreadsheet would take for a formula gets a leading apostrophe.

    Examples
    --------
    >>> as_text("=1+1"), as_text(-1.5), as_text(None)
    ("'=1+1", '-1.5', '')
    """
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return ""
    if isinstance(cell, str | PathLike):
        text = str(cell)
        is_formula = text.lstrip().startswith(tuple("=+-@")) or text.startswith(("\t", "\r"))
        return "'" + text if is_formula else text
    return str(cell)


def csv_text(columns: Sequence[str], rows: Rows) -> str:
    """Return a table as CSV, with a line of headings first.

    Examples
    --------
    >>> csv_text(["layer", "psnr"], [["cells, raw", 20.5]])
    'layer,psnr\\n"cells, raw",20.5\\n'
    """
    lines = []
    for row in (columns, *rows):
        line = io.StringIO()
        # The writer quotes only the line breaks of its own terminator, so it is given both.
        csv.writer(line, lineterminator="\r\n").writerow(map(as_text, row))
        lines.append(line.getvalue().removesuffix("\r\n") + "\n")
    return "".join(lines)


def headings_of(path: Path) -> list[str]:
    """Return the first row of a CSV file; any other file gives cells that mean nothing."""
    return next(csv.reader(start_of(path).splitlines()), [])


def start_of(path: Path) -> str:
    """Return the first characters of a file, by which our own tables and reports are known."""
    if not path.is_file():
        return ""
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        return file.read(_START)


def save_csv(path: str | PathLike[str], columns: Sequence[str], rows: Rows) -> None:
    """Write a table to `path`, whole or not at all."""
    text = csv_text(columns, rows)
    # Excel reads UTF-8 only after a byte-order mark, which other readers may trip over.
    save_text(Path(path), text, "ascii" if text.isascii() else "utf-8-sig")


def save_text(path: Path, text: str, encoding: str) -> None:
    """Write a file whole or not at all. Bytes of a file's name that are no text are spelt out."""
    try:
        with staged(path, overwrite=True) as draft:
            draft.write_text(text, encoding, "backslashreplace", newline="")
    except OSError as error:
        if error.errno is None:
            raise
        # The error would name the hidden draft.
        raise OSError(error.errno, error.strerror, str(path)) from None

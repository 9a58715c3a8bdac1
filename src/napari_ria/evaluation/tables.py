"""Tables as CSV that a spreadsheet opens without running any of it."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path

from ..files.atomic import staged

Rows = Iterable[Sequence[object]]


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


def save_csv(path: str | PathLike[str], columns: Sequence[str], rows: Rows) -> None:
    """Write a table to `path`, whole or not at all."""
    path, text = Path(path), csv_text(columns, rows)
    try:
        with staged(path, overwrite=True) as draft:
            # Excel reads UTF-8 only after a byte-order mark, which other readers may trip over.
            draft.write_text(text, "ascii" if text.isascii() else "utf-8-sig", newline="")
    except OSError as error:
        if error.errno is None:
            raise
        # The error would name the hidden draft.
        raise OSError(error.errno, error.strerror, str(path)) from None

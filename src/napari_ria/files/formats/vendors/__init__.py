"""The files that microscopes write. They are only read; their results are OME-TIFFs."""

from pathlib import Path

from ..base import ImageFile


def open_vendor(path: Path) -> ImageFile | None:
    """Open a microscope's own file, known by its content; return None if it is no such file."""
    return None

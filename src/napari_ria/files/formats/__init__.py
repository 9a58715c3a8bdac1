"""Image files. A result is its input's file again, metadata and all, with other pixels."""

import re
from pathlib import Path

from ..names import is_zarr
from .base import FilePixels, ImageFile, describe_error, load_image

__all__ = ["FilePixels", "ImageFile", "describe_error", "load_image", "open_file"]

# Enough to reach the root of OME-XML, past the comment that Bio-Formats puts first.
_HEAD_BYTES = 4096


def open_file(path: Path) -> ImageFile:
    """Read and check the header of an image file, known by its content and not by its name."""
    if is_zarr(path):
        from .ome_zarr import OmeZarr

        return OmeZarr(path)
    if path.is_dir():
        raise ValueError("it is a folder, where one image is needed")
    if path.exists() and not path.is_file():
        raise ValueError("it is neither a file nor an OME-Zarr folder")
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    start = head[:4]
    if start in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
        from .tiff.file import Tiff

        return Tiff(path)
    if start == b"\x89PNG":
        from .png import Png

        return Png(path)
    if start.startswith(b"\xff\xd8\xff"):
        from .jpeg import Jpeg

        return Jpeg(path)
    if not head:
        raise ValueError("it is empty")
    if re.match(rb"(\xef\xbb\xbf)?\s*<", head) and re.search(rb"<(\w+:)?OME[\s>]", head):
        from .ome.companion import Companion

        return Companion(path)
    if start == b"PK\x03\x04":
        raise ValueError(
            "it is a ZIP archive; if it holds an OME-Zarr or other images, unpack it first"
        )
    if start.startswith(b"\x1f\x8b\x08"):
        raise ValueError("it is compressed with gzip; unpack it first")
    from .vendors import open_vendor

    if (opened := open_vendor(path)) is None:
        raise ValueError("it is not a TIFF, PNG, JPEG, OME-Zarr, ND2, CZI, LIF or MRC image")
    return opened

"""Image files. A result is its input's file again, metadata and all, with other pixels."""

from pathlib import Path

from ..names import is_zarr
from .base import Image, ImageFile, describe_error

__all__ = ["Image", "ImageFile", "describe_error", "open_file"]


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
        start = file.read(4)
    if start in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
        from .tiff.file import Tiff

        return Tiff(path)
    if start == b"\x89PNG":
        from .png import Png

        return Png(path)
    if start.startswith(b"\xff\xd8\xff"):
        from .jpeg import Jpeg

        return Jpeg(path)
    raise ValueError("it is not a TIFF, PNG, JPEG or OME-Zarr image" if start else "it is empty")

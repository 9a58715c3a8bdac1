"""Image files. A result is its input's file again, metadata and all, with other pixels."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from pkgutil import resolve_name

from ...image import Image
from ..names import FORMATS, VENDOR_SUFFIXES, is_zarr
from ..scratch import Scratch
from .base import ImageFile as ImageFile
from .base import describe_error as describe_error
from .base import load_image as load_image

# Enough to reach the root of OME-XML, past the comment that Bio-Formats puts first.
_HEAD_BYTES = 4096
# Each format's class, which is imported when it is first needed, and how its files begin.
_READERS = {
    "tiff.file:Tiff": rb"II[*+]\0|MM\0[*+]",
    "png:Png": rb"\x89PNG",
    "jpeg:Jpeg": rb"\xff\xd8\xff",
    "ome.companion:Companion": rb"(\xef\xbb\xbf)?\s*(?=<).*<(\w+:)?OME[\s>]",
    "vendors.nikon:Nd2": rb"\xda\xce\xbe\x0a|\0\0\0\x0cjP  ",
    "vendors.zeiss:Czi": rb"ZISRAWFILE",
    "vendors.leica:Lif": rb"\x70\0\0\0.{4}\*.{4}<\0",
    "vendors.hdf5:Hdf5": rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n",
    "vendors.mrc:Mrc": rb".{208}MAP[ \0]",
}
_REFUSALS = {
    "it is empty": rb"\Z",
    "it is a ZIP archive; if it holds an OME-Zarr or other images, unpack it first": rb"PK\x03\x04",
    "it is compressed with gzip; unpack it first": rb"\x1f\x8b\x08",
}


def open_file(path: Path) -> ImageFile:
    """Read and check the header of an image file, known by its content and not by its name."""
    file: ImageFile = resolve_name(f"{__name__}.{reader_of(path)}")(path)
    return file


def reader_of(path: Path) -> str:
    """Return the name of the class that reads `path`."""
    if is_zarr(path):
        return "ome_zarr:OmeZarr"
    if path.is_dir():
        raise ValueError("it is a folder, where one image is needed")
    if path.exists() and not path.is_file():
        raise ValueError("it is neither a file nor an OME-Zarr folder")
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    for name, start in (_READERS | _REFUSALS).items():
        if re.match(start, head, re.DOTALL):
            if name in _REFUSALS:
                raise ValueError(name)
            return name
    from .vendors.mrc import is_unsigned_mrc

    if is_unsigned_mrc(head, path.stat().st_size):
        return "vendors.mrc:Mrc"
    if kind := VENDOR_SUFFIXES.get(path.suffix.lower()):
        raise ValueError(f"it is no {kind} image despite its name, or its header is damaged")
    raise ValueError(f"it is not a {FORMATS} image")


@contextmanager
def only_image(path: Path, scratch: Scratch | None, about: str) -> Iterator[Image]:
    """Yield the one image of a file, ready for work if there is `scratch`; see `failing_as`."""
    with ExitStack() as held:
        with failing_as(about):
            images = held.enter_context(open_file(path)).images
            if len(images) != 1:
                raise ValueError(f"it holds {len(images)} images, where one is needed")
            image = images[0] if scratch is None else load_image(images[0], scratch)
        yield image


@contextmanager
def failing_as(about: str) -> Iterator[None]:
    """Begin an error in reading with `about`, which names the file."""
    try:
        yield
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or describe_error(error)
        raise ValueError(f"{about}: {cause}") from None

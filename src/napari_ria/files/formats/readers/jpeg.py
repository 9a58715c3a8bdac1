"""JPEG of 8 bits. Its result is a PNG, since writing JPEG would add noise of its own."""

import struct
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
from PIL.ExifTags import Base as Exif
from PIL.JpegImagePlugin import JpegImageFile

from ....image import Image
from ....image.metadata import Metadata
from ....slices import Region
from ..contents import Contents
from ..errors import FileError, check_whole
from . import fields
from .lazy import Values, lazy_array


def read(path: Path) -> Contents:
    """Return the image as it is stored, in grey or RGB."""
    try:
        # Opened by class, since PIL.Image.open has a pixel limit of its own.
        picture = JpegImageFile(path)
    except SyntaxError as error:
        # Pillow says the same of a valid file of 12 bits as of a broken header.
        raise FileError(f"it is no ordinary JPEG of 8 bits ({error}); save it as TIFF") from None
    with picture:
        check_whole(picture.height, picture.width)
        mode, info, exif = "L" if picture.mode == "L" else "RGB", picture.info, {}
        # Garbled Exif data are no reason to refuse the pixels.
        with suppress(SyntaxError, ValueError, struct.error):
            exif = dict(picture.getexif())
    notes = [f"its {picture.mode} colours became RGB"] * (picture.mode != mode)
    if exif.get(Exif.Orientation, 1) > 1:
        notes.append("photo viewers turn it as its Exif data say; the result lies as it is stored")
    # Pillow's own "dpi" is 72 wherever none is stated.
    if per := {1: fields.INCH, 2: fields.CENTIMETRE}.get(info.get("jfif_unit", 0)):
        steps = fields.pixel_size(info["jfif_density"], per)
    else:
        per = {2: fields.INCH, 3: fields.CENTIMETRE}.get(exif.get(Exif.ResolutionUnit, 0))
        steps = fields.pixel_size([exif.get(Exif.XResolution), exif.get(Exif.YResolution)], per)
    shape = (picture.height, picture.width) + (3,) * (mode == "RGB")
    pixels = lazy_array(path, partial(_decode, path, mode), shape, np.dtype("u1"), shape)
    image = Image(pixels, "YXS"[: len(shape)], metadata=Metadata(steps=steps))
    return Contents((image,), format="png", notes=tuple(notes))


def _decode(path: Path, mode: str, _: Region) -> Values:
    with JpegImageFile(path) as picture:
        return np.array(picture.convert(mode))

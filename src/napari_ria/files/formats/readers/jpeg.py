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
from ..errors import FileError, check_whole, damaged
from . import fields
from .lazy import Values, lazy_array

# The markers that start a frame, by its kind of coding.
_READABLE_FRAMES = (0xC0, 0xC1, 0xC2, 0xC3, 0xC9, 0xCA)
_OTHER_FRAMES = (0xC5, 0xC6, 0xC7, 0xCB, 0xCD, 0xCE, 0xCF, 0xDE, 0xF7)


def read(path: Path) -> Contents:
    """Return the image as it is stored, in grey or RGB."""
    _check_frame(path)
    # Opened by class, since PIL.Image.open has a pixel limit of its own.
    with JpegImageFile(path) as picture:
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


def _check_frame(path: Path) -> None:
    """Refuse the valid kinds of JPEG that Pillow takes for broken ones, and one past the limit."""
    with path.open("rb") as file:
        while byte := file.read(1):
            if byte != b"\xff":
                continue
            while (byte := file.read(1)) == b"\xff":
                pass
            # These markers have no segment.
            if not byte or byte[0] < 2 or 0xD0 <= byte[0] <= 0xD9:
                continue
            if byte[0] in _READABLE_FRAMES + _OTHER_FRAMES:
                bits, height, width, samples = struct.unpack(">2xBHHB", file.read(8))
                if byte[0] in _OTHER_FRAMES or bits != 8 or samples not in (1, 3, 4) or not height:
                    kind = f"of {bits} bits" if bits != 8 else "of a rare kind"
                    raise FileError(f"it is a JPEG {kind}, which is not read; save it as TIFF")
                return check_whole(height, width)
            file.seek(max(int.from_bytes(file.read(2)) - 2, 0), 1)
    raise damaged("it ends before its pixels")

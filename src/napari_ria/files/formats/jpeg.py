"""JPEG in, PNG out: writing JPEG would add noise of its own."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image
from numpy.typing import NDArray
from PIL.ExifTags import Base as Exif
from PIL.JpegImagePlugin import JpegImageFile
from PIL.PngImagePlugin import PngInfo

from ..scratch import Scratch
from . import stated
from .base import RECORD_KEY, Image, ImageFile, check_whole
from .description import Description
from .floats import write_as_tiff

# The keywords under which a PNG holds the same texts.
_TEXTS = {"comment": "Comment", "xmp": "XML:com.adobe.xmp"}
_LOST = {"photoshop": "Photoshop and IPTC metadata", "mp": "further pictures"}


class Jpeg(ImageFile):
    """A grey or colour JPEG of 8 bits."""

    def _open(self) -> list[Image]:
        with _opened(self.path) as picture:
            check_whole(picture.height, picture.width)
            self._mode = "L" if picture.mode == "L" else "RGB"
            info = picture.info
            kept = ["exif"] + ["icc_profile"] * (picture.mode == self._mode)
            self._metadata = {name: info[name] for name in kept if name in info}
            self._texts = {key: info[name] for name, key in _TEXTS.items() if name in info}
            self._dpi = _stated_dpi(picture)
            if picture.mode != self._mode:
                self.notes.append(f"its {picture.mode} colours became RGB")
            self.notes += [
                f"its {what} were left out" for key, what in _LOST.items() if key in info
            ]
            shape = (picture.height, picture.width) + (3,) * (self._mode == "RGB")
        description = Description(steps=stated.pixel_size(self._dpi or (0, 0), stated.INCH))
        axes = "YXS"[: len(shape)]
        return [Image(axes, shape, np.dtype(np.uint8), self._load, description=description)]

    def _load(self, _: Scratch) -> NDArray[Any]:
        with _opened(self.path) as picture:
            return np.asarray(picture.convert(self._mode))

    def write(
        self, path: Path, results: Sequence[Any], record: dict[str, Any], scratch: Scratch
    ) -> None:
        if results[0].dtype.kind == "f":
            remark = write_as_tiff(path, self.images[0], results[0], record, self._dpi)
            return self.notes.append(remark)
        text = PngInfo()
        text.add_text(RECORD_KEY, json.dumps(record))
        for key, value in self._texts.items():
            text.add_itxt(key, _decoded(value))
        PIL.Image.fromarray(results[0][...]).save(
            path, "PNG", pnginfo=text, dpi=self._dpi, **self._metadata
        )


def _opened(path: Path) -> JpegImageFile:
    try:
        # Opened by class, since PIL.Image.open has a pixel limit of its own.
        return JpegImageFile(path)
    except SyntaxError as error:
        if depth := re.search(r"cannot handle (\d+)-bit", str(error)):
            raise ValueError(
                f"it is a JPEG of {depth[1]} bits, and only those of 8 are read; save it as TIFF"
            ) from None
        raise


def _stated_dpi(picture: JpegImageFile) -> tuple[float, float] | None:
    """Return the dots per inch; Pillow's own are 72 wherever Exif has none."""
    info, exif = picture.info, picture.getexif()
    factor, counts = {1: 1, 2: 2.54}.get(info.get("jfif_unit", 0)), info.get("jfif_density", ())
    if factor is None:
        factor = {2: 1, 3: 2.54}.get(exif.get(Exif.ResolutionUnit, 0))
        counts = exif.get(Exif.XResolution), exif.get(Exif.YResolution)
    across, down = ((stated.number(count) or 0) * (factor or 0) for count in counts)
    # PNG counts whole dots per metre, in 31 bits.
    return (across, down) if all(0.0254 <= dpi < 2**31 * 0.0254 for dpi in (across, down)) else None


def _decoded(text: bytes) -> str:
    try:
        return text.rstrip(b"\0").decode()
    except UnicodeDecodeError:
        return text.rstrip(b"\0").decode("latin-1")

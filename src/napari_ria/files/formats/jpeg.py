"""JPEG in, PNG out: writing JPEG would add noise of its own."""

import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image
from numpy.typing import NDArray
from PIL.ExifTags import Base as Exif
from PIL.JpegImagePlugin import JpegImageFile
from PIL.PngImagePlugin import PngInfo

from ...image import Image
from ...image.metadata import Metadata
from ..scratch import Scratch
from . import metadata_fields as fields
from .base import ImageFile, check_whole, damaged, whole_pixels
from .export.ome_tiff import FLOATS_NOTE, export_results
from .png import stamps

_LOST = {"photoshop": "Photoshop and IPTC metadata", "mp": "further pictures"}
# How the segments start that are kept, named above, or only about the compression.
_KNOWN_SEGMENTS = (
    *(b"JFIF", b"JFXX", b"Exif", b"ICC_PROFILE", b"Adobe", b"Photoshop", b"MPF"),
    b"http://ns.adobe.com/xap/1.0/",
)
# The markers that start a frame, by its kind of coding.
_READABLE_FRAMES = (0xC0, 0xC1, 0xC2, 0xC3, 0xC9, 0xCA)
_OTHER_FRAMES = {
    **dict.fromkeys((0xC5, 0xC6, 0xC7, 0xCD, 0xCE, 0xCF, 0xDE), "hierarchical JPEG"),
    0xCB: "lossless JPEG with arithmetic coding",
    0xF7: "JPEG-LS",
}


class Jpeg(ImageFile):
    """A grey or colour JPEG of 8 bits."""

    def _open(self) -> list[Image]:
        _check_frame(self.path)
        # Opened by class, since PIL.Image.open has a pixel limit of its own.
        with JpegImageFile(self.path) as picture:
            self._mode = "L" if picture.mode == "L" else "RGB"
            info = picture.info
            kept = ["exif"] + ["icc_profile"] * (picture.mode == self._mode)
            self._metadata = {name: info[name] for name in kept if name in info}
            self._texts = _texts(picture)
            self._dpi = _dpi(picture)
            if picture.mode != self._mode:
                self.notes.append(f"its {picture.mode} colours became RGB")
            self.notes += [f"its {what} were left out" for what in _lost(picture)]
            shape = (picture.height, picture.width) + (3,) * (self._mode == "RGB")
        metadata = Metadata(steps=fields.pixel_size(self._dpi or (0, 0), fields.INCH))
        pixels = whole_pixels(shape, np.uint8, self._decode)
        return [Image(pixels, "YXS"[: len(shape)], metadata=metadata)]

    def _decode(self) -> NDArray[Any]:
        with JpegImageFile(self.path) as picture:
            return np.asarray(picture.convert(self._mode))

    def write(
        self, path: Path, results: Sequence[Any], record: dict[str, Any], scratch: Scratch
    ) -> None:
        if results[0].dtype.kind == "f":
            export_results(path, self.images, results, record, scratch, {})
            return self.notes.append(FLOATS_NOTE)
        text = PngInfo()
        for key, value in stamps(record).items():
            text.add_text(key, value)
        for key, value in self._texts.items():
            text.add_itxt(key, value)
        PIL.Image.fromarray(results[0][...]).save(
            path, "PNG", pnginfo=text, dpi=self._dpi, **self._metadata
        )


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
            if kind := _OTHER_FRAMES.get(byte[0]):
                raise ValueError(f"it is a {kind}, which is not read; save it as TIFF")
            if byte[0] in _READABLE_FRAMES and len(frame := file.read(8)) == 8:
                return _check_samples(*struct.unpack(">2xBHHB", frame))
            file.seek(max(int.from_bytes(file.read(2)) - 2, 0), 1)
    raise damaged("it ends before its pixels")


def _check_samples(bits: int, height: int, width: int, samples: int) -> None:
    check_whole(height, width)
    for is_usual, what in (
        (bits == 8, f"of {bits} bits, and only those of 8 are read"),
        (samples in (1, 3, 4), f"of {samples} channels, and only those of 1, 3 or 4 are read"),
        (height, "that states its height only after its pixels, which is not read"),
    ):
        if not is_usual:
            raise ValueError(f"it is a JPEG {what}; save it as TIFF")


def _texts(picture: JpegImageFile) -> dict[str, str]:
    """Return the comments and XMP, by the keywords under which a PNG holds them."""
    comments = [_decoded(data) for name, data in picture.applist if name == "COM"]
    texts = {
        "Comment": "\n".join(comments),
        "XML:com.adobe.xmp": _decoded(picture.info.get("xmp", b"")),
    }
    return {key: text for key, text in texts.items() if text}


def _lost(picture: JpegImageFile) -> list[str]:
    """Return what a PNG has no place for."""
    lost = [what for key, what in _LOST.items() if key in picture.info]
    others = {name for name, data in picture.applist if not data.startswith(_KNOWN_SEGMENTS)}
    others.discard("COM")
    return lost + [f"maker's own segments ({', '.join(sorted(others))})"] * bool(others)


def _dpi(picture: JpegImageFile) -> tuple[float, float] | None:
    """Return the dots per inch; Pillow's own are 72 wherever Exif has none."""
    info = picture.info
    factor, counts = {1: 1, 2: 2.54}.get(info.get("jfif_unit", 0)), info.get("jfif_density", ())
    if factor is None:
        try:
            exif = picture.getexif()
        except (SyntaxError, ValueError, struct.error):
            # Garbled Exif data are no reason to refuse the pixels.
            return None
        factor = {2: 1, 3: 2.54}.get(exif.get(Exif.ResolutionUnit, 0))
        counts = exif.get(Exif.XResolution), exif.get(Exif.YResolution)
    across, down = ((fields.number(count) or 0) * (factor or 0) for count in counts)
    # PNG counts whole dots per metre, in 31 bits.
    return (across, down) if all(0.0254 <= dpi < 2**31 * 0.0254 for dpi in (across, down)) else None


def _decoded(text: bytes) -> str:
    try:
        return text.rstrip(b"\0").decode()
    except UnicodeDecodeError:
        return text.rstrip(b"\0").decode("latin-1")

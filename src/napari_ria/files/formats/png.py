"""PNG, through imagecodecs: Pillow would cut 16-bit colour down to 8 bits."""

import io
import json
import struct
import zlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray
from PIL.PngImagePlugin import PngImageFile

from ...image import Image
from ...image.metadata import Channel, Metadata, Quantity
from ..scratch import Scratch
from . import metadata_fields as fields
from .base import RECORD_KEY, ImageFile, check_whole, damaged, is_ramp, parse_record, whole_image
from .floats import write_as_tiff

Chunk = tuple[bytes, bytes]

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_RECORD_PREFIX = RECORD_KEY.encode() + b"\0"
_INDEXED = 3
_SAMPLES = {0: 1, 2: 3, _INDEXED: 3, 4: 2, 6: 4}
# These speak of the stored numbers, and are wrong once those are expanded to plain colours.
_OF_STORED_VALUES = (b"PLTE", b"tRNS", b"bKGD", b"sBIT")
# Known to hold for new pixels, though their names say that they are unsafe to copy.
_STILL_TRUE = (
    *_OF_STORED_VALUES,
    *(b"gAMA", b"cHRM", b"sRGB", b"iCCP", b"cICP", b"mDCV", b"sPLT"),
    *(b"tIME", b"pCAL", b"sCAL", b"sTER"),
)
_METRES = 1
# All that a decoder needs. It would warn of, or stop at, a long text or an odd profile.
_OF_PIXELS = (b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND")
# The longest side that libpng takes.
_SIDE_LIMIT = 1_000_000


class Png(ImageFile):
    """A PNG of any depth and colour type."""

    def _open(self) -> list[Image]:
        with self.path.open("rb") as file:
            chunks = _chunks(file, skip=b"IDAT")
            kind, header = next(chunks)
            _check_known(kind, b"IHDR")
            width, height, bits, colour = struct.unpack(">IIBB", header[:10])
            check_whole(height, width)
            if max(height, width) > _SIDE_LIMIT:
                raise ValueError(
                    f"its header claims a side of {max(height, width):,} pixels, over the limit of "
                    f"{_SIDE_LIMIT:,} for PNG; save it as TIFF"
                )
            self._metadata = [chunk for chunk in chunks if chunk[0] != b"IEND"]
        found = dict(self._metadata)
        if b"acTL" in found:
            raise ValueError("it is an animated PNG; save its frames as a TIFF stack")
        for chunk in [chunk for chunk in self._metadata if chunk[1].startswith(_RECORD_PREFIX)]:
            self.record = parse_record(chunk[1].removeprefix(_RECORD_PREFIX))
            self._metadata.remove(chunk)
        self._drop_unsafe_chunks()
        self._palette_size, channel = 0, Channel()
        samples = _SAMPLES[colour] + (b"tRNS" in found)
        if colour == _INDEXED:
            palette = np.frombuffer(found[b"PLTE"], np.uint8).reshape(-1, 3)
            if is_ramp(palette):
                self._palette_size, samples = len(palette), 1
                channel = fields.channel_from_table(palette)
            else:
                self.notes.append("its palette is no scale of intensities, so the result is RGB")
        if not self._palette_size and (colour == _INDEXED or bits < 8 or b"tRNS" in found):
            self._metadata = [c for c in self._metadata if c[0] not in _OF_STORED_VALUES]
        shape = (height, width, samples) if samples > 1 else (height, width)
        dtype = np.dtype(np.uint16 if bits == 16 else np.uint8)
        axes, self._dpi = "YXS"[: len(shape)], _specimen_dpi(found) or _dpi(found)
        metadata = fields.for_axes(Metadata(None, _steps(found), {}, (channel,)), axes, shape)
        return [whole_image(axes, shape, dtype, self._decode, metadata, samples in (2, 4))]

    def _drop_unsafe_chunks(self) -> None:
        """Leave out what may depend on the pixels, which a name's last capital letter marks."""
        kinds = {kind for kind, _ in self._metadata}
        for kind in kinds:
            _check_known(kind, b"PLTE")
        if unsafe := {kind for kind in kinds if kind[3:].isupper() and kind not in _STILL_TRUE}:
            self._metadata = [chunk for chunk in self._metadata if chunk[0] not in unsafe]
            names = b", ".join(sorted(unsafe)).decode()
            self.notes.append(f"these chunks may depend on its pixels, and were left out: {names}")

    def _decode(self) -> NDArray[Any]:
        plain = io.BytesIO()
        plain.write(_SIGNATURE)
        with self.path.open("rb") as file:
            plain.writelines(_pack(chunk) for chunk in _chunks(file) if chunk[0] in _OF_PIXELS)
        if self._palette_size:
            plain.seek(0)
            with PngImageFile(plain) as picture:
                return np.asarray(picture)
        return np.asarray(imagecodecs.png_decode(plain.getvalue()))

    def write(
        self, path: Path, results: Sequence[Any], record: dict[str, Any], scratch: Scratch
    ) -> None:
        if results[0].dtype.kind == "f":
            remark = write_as_tiff(path, self.images[0], results[0], record, self._dpi)
            return self.notes.append(remark)
        pixels = results[0][...]
        if self._palette_size:
            pixels = np.minimum(pixels, self._palette_size - 1)
        source = io.BytesIO(imagecodecs.png_encode(np.ascontiguousarray(pixels)))
        with path.open("wb") as file:
            chunks = _chunks(source)
            header = next(chunks)[1]
            if self._palette_size:
                # Indices are stored exactly as 8-bit grey is; only the colour type differs.
                header = header[:9] + bytes([_INDEXED]) + header[10:]
            stamp = (b"tEXt", _RECORD_PREFIX + json.dumps(record).encode())
            file.write(_SIGNATURE)
            file.writelines(map(_pack, [(b"IHDR", header), *self._metadata, stamp]))
            file.writelines(_pack(chunk) for chunk in chunks if chunk[0] in (b"IDAT", b"IEND"))


def _check_known(kind: bytes, *known: bytes) -> None:
    if kind[:1].isupper() and kind not in known:
        raise ValueError(
            f"it needs a chunk that is not part of the PNG standard ({kind.decode()}); "
            "save it as a plain PNG or as TIFF"
        )


def _dpi(found: Mapping[bytes, bytes]) -> tuple[float, float] | None:
    if len(found.get(b"pHYs", b"")) != 9:
        return None
    across, down, unit = struct.unpack(">IIB", found[b"pHYs"])
    inch = fields.INCH / fields.METRE
    return (across * inch, down * inch) if unit == _METRES and across and down else None


def _specimen_dpi(found: Mapping[bytes, bytes]) -> tuple[float, float] | None:
    """Return the size in the specimen as a TIFF can state it."""
    if b"sCAL" not in found or len(steps := _steps(found)) < 2:
        return None
    across, down = (fields.INCH / steps[axis].value for axis in "XY")
    return (across, down) if max(across, down) < 2**32 else None


def _steps(found: Mapping[bytes, bytes]) -> dict[str, Quantity]:
    """Return the size of a pixel in the specimen if that is stated, or else that in print."""
    scale = found.get(b"sCAL", b"")
    if scale[:1] == bytes([_METRES]):
        sizes = [(fields.number(text) or 0) * fields.METRE for text in scale[1:].split(b"\0")]
        return fields.steps({axis: (size, "µm") for axis, size in zip("XY", sizes, strict=False)})
    return fields.pixel_size(_dpi(found) or (0, 0), fields.INCH)


def _chunks(file: IO[bytes], skip: bytes = b"") -> Iterator[Chunk]:
    size = file.seek(0, 2)
    position, kind = len(_SIGNATURE), b""
    while kind != b"IEND":
        file.seek(position)
        length, kind = struct.unpack(">I4s", file.read(8).ljust(8, b"\0"))
        position += length + 12
        if position > size:
            raise damaged("it ends before its last chunk")
        if not kind.isalpha():
            raise damaged("it has a chunk with no name")
        if kind != skip:
            data = file.read(length)
            # Copying would give a garbled chunk a sound checksum.
            if file.read(4) != _pack((kind, data))[-4:]:
                raise damaged(f"its {kind.decode()} chunk fails its checksum")
            yield kind, data


def _pack(chunk: Chunk) -> bytes:
    body = b"".join(chunk)
    return struct.pack(">I", len(chunk[1])) + body + struct.pack(">I", zlib.crc32(body))

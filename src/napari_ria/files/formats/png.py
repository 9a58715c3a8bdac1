"""PNG, through imagecodecs: Pillow would cut 16-bit colour down to 8 bits."""

import io
import json
import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray
from PIL.PngImagePlugin import ChunkStream, PngImageFile, putchunk

from ...image import Image
from ...image.metadata import Channel, Metadata, Quantity
from ..scratch import Scratch
from . import metadata_fields as fields
from .base import (
    RECORD_KEY,
    ImageFile,
    check_whole,
    damaged,
    denoised_mark,
    is_ramp,
    parse_record,
    whole_pixels,
)
from .export.ome_tiff import FLOATS_NOTE, export_results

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
        axes = "YXS"[: len(shape)]
        metadata = fields.for_axes(Metadata(None, _steps(found), {}, (channel,)), axes, shape)
        return [Image(whole_pixels(shape, dtype, self._decode), axes, samples in (2, 4), metadata)]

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
        with self.path.open("rb") as file:
            _write(plain, (chunk for chunk in _chunks(file) if chunk[0] in _OF_PIXELS))
        if self._palette_size:
            plain.seek(0)
            with PngImageFile(plain) as picture:
                return np.asarray(picture)
        return np.asarray(imagecodecs.png_decode(plain.getvalue()))

    def write(
        self, path: Path, results: Sequence[Any], record: dict[str, Any], scratch: Scratch
    ) -> None:
        if results[0].dtype.kind == "f":
            export_results(path, self.images, results, record, scratch, {})
            return self.notes.append(FLOATS_NOTE)
        pixels = results[0][...]
        if self._palette_size:
            pixels = np.minimum(pixels, self._palette_size - 1)
        source = io.BytesIO(imagecodecs.png_encode(np.ascontiguousarray(pixels)))
        (_, header), *rest = _chunks(source)
        if self._palette_size:
            # Indices are stored exactly as 8-bit grey is; only the colour type differs.
            header = header[:9] + bytes([_INDEXED]) + header[10:]
        texts = [(b"tEXt", f"{key}\0{text}".encode()) for key, text in stamps(record).items()]
        rest = [chunk for chunk in rest if chunk[0] in (b"IDAT", b"IEND")]
        with path.open("wb") as file:
            _write(file, [(b"IHDR", header), *self._metadata, *texts, *rest])


def stamps(record: dict[str, Any]) -> dict[str, str]:
    """Return the texts that a result gets, by their keywords."""
    mark = denoised_mark(record)
    return ({"Warning": mark} if mark else {}) | {RECORD_KEY: json.dumps(record)}


def _check_known(kind: bytes, *known: bytes) -> None:
    if kind[:1].isupper() and kind not in known:
        raise ValueError(
            f"it needs a chunk that is not part of the PNG standard ({kind.decode()}); "
            "save it as a plain PNG or as TIFF"
        )


def _steps(found: Mapping[bytes, bytes]) -> dict[str, Quantity]:
    """Return the size of a pixel in the specimen if that is stated, or else that in print."""
    scale = found.get(b"sCAL", b"")
    if scale[:1] == bytes([_METRES]):
        sizes = [(fields.number(text) or 0) * fields.METRE for text in scale[1:].split(b"\0")]
        return fields.steps({axis: (size, "µm") for axis, size in zip("XY", sizes, strict=False)})
    *counts, unit = struct.unpack(">IIB", found.get(b"pHYs", b"").ljust(9, b"\0")[:9])
    return fields.pixel_size(counts, fields.METRE if unit == _METRES else None)


def _chunks(file: IO[bytes], skip: bytes = b"") -> Iterator[Chunk]:
    size, stream, kind = file.seek(0, 2), ChunkStream(file), b""
    file.seek(len(_SIGNATURE))
    while kind != b"IEND":
        kind, start, length = stream.read()
        if start + length + 4 > size:
            raise damaged("it ends before its last chunk")
        if kind != skip:
            # Copying would give a garbled chunk a sound checksum.
            stream.crc(kind, data := file.read(length))
            yield kind, data
        file.seek(start + length + 4)


def _write(file: IO[bytes], chunks: Iterable[Chunk]) -> None:
    file.write(_SIGNATURE)
    for chunk in chunks:
        putchunk(file, *chunk)

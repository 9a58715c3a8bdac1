"""PNG, through imagecodecs: Pillow would cut 16-bit colour down to 8 bits."""

import io
import struct
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path

import imagecodecs
import numpy as np
from PIL.PngImagePlugin import PngImageFile

from ....image import Image
from ....image.metadata import Channel, Metadata, Quantity
from ....slices import Region
from ..contents import RECORD_KEY, Contents
from ..errors import FileError, check_whole
from ..png_chunks import INDEXED, Chunk, packed, unpacked
from . import fields
from .lazy import Values, lazy_array

_SAMPLES = {0: 1, 2: 3, INDEXED: 3, 4: 2, 6: 4}
# All that a decoder needs. It would warn of, or stop at, a long text or an odd profile.
_OF_PIXELS = (b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND")
# The longest side that libpng takes.
_SIDE_LIMIT = 1_000_000


def read(path: Path) -> Contents:
    """Return the image; a palette that is a scale of intensities becomes its channel's colours."""
    chunks = list(_chunks(path, skip=b"IDAT"))
    found = dict(chunks)
    if unknown := [kind for kind in found if kind[:1].isupper() and kind not in _OF_PIXELS]:
        raise FileError(
            f"it needs a chunk that is not part of the PNG standard ({unknown[0].decode()}); "
            "save it as a plain PNG or as TIFF"
        )
    if b"acTL" in found:
        raise FileError("it is an animated PNG; save its frames as a TIFF stack")
    width, height, bits, colour = struct.unpack(">IIBB", found[b"IHDR"][:10])
    check_whole(height, width)
    if max(height, width) > _SIDE_LIMIT:
        raise FileError(f"it has a side over the limit of {_SIDE_LIMIT:,} for PNG; save it as TIFF")
    samples, channel, notes = _SAMPLES[colour] + (b"tRNS" in found), Channel(), []
    if colour == INDEXED:
        if fields.is_ramp(palette := np.frombuffer(found[b"PLTE"], np.uint8).reshape(-1, 3)):
            samples, channel = 1, fields.channel_from_table(palette)
        else:
            notes.append("its palette is no scale of intensities, so the result is RGB")
    shape = (height, width, samples)[: 2 + (samples > 1)]
    decode = partial(_decode, path, colour == INDEXED and samples == 1)
    pixels = lazy_array(path, decode, shape, np.dtype("u2" if bits == 16 else "u1"), shape)
    metadata = Metadata(steps=_steps(found), channels=(channel,))
    texts = dict(data.partition(b"\0")[::2] for kind, data in chunks if kind == b"tEXt")
    record = fields.parse_record(texts.get(RECORD_KEY.encode()))
    image = Image(pixels, "YXS"[: len(shape)], samples in (2, 4), metadata)
    return Contents((image,), record, "png", tuple(notes))


def _chunks(path: Path, skip: bytes = b"") -> Iterator[Chunk]:
    with path.open("rb") as file:
        yield from unpacked(file, skip)


def _decode(path: Path, as_indices: bool, _: Region) -> Values:
    plain = packed(chunk for chunk in _chunks(path) if chunk[0] in _OF_PIXELS)
    if as_indices:
        with PngImageFile(io.BytesIO(plain)) as picture:
            return np.array(picture)
    return np.asarray(imagecodecs.png_decode(plain))


def _steps(found: Mapping[bytes, bytes]) -> dict[str, Quantity]:
    """Return the size of a pixel in the specimen if that is stated, or else that in print."""
    # In both chunks the unit 1 is the metre.
    if (scale := found.get(b"sCAL", b"")).startswith(b"\1"):
        sizes = (fields.number(text, fields.METRE) for text in scale[1:].split(b"\0"))
        return fields.steps(fields.in_unit(dict(zip("XY", sizes, strict=False))))
    *counts, unit = struct.unpack(">IIB", found.get(b"pHYs", b"").ljust(9, b"\0")[:9])
    return fields.pixel_size(counts, fields.METRE if unit == 1 else None)

"""PNG, which holds one plane of 8 or 16 bits."""

import io
import json
import struct
from pathlib import Path

import imagecodecs
import numpy as np

from ....image.metadata import COLOURS
from ..contents import RECORD_KEY, Contents
from ..errors import FileError
from ..png_chunks import INDEXED, packed, unpacked
from . import Checkpoint


def write(path: Path, contents: Contents, checkpoint: Checkpoint, notes: list[str]) -> None:
    """Write the one image, with its pixel size and its channel's colours."""
    image, *others = contents.images
    is_plane = image.axes == "YX" or (image.axes == "YXS" and image.shape[-1] <= 4)
    if others or not is_plane or image.dtype.name not in ("uint8", "uint16"):
        raise FileError(
            f"a PNG holds one plane of uint8 or uint16, not {image.axes} of {image.dtype.name}; "
            "save it as TIFF"
        )
    pixels = np.ascontiguousarray(image.pixels, image.dtype.name)
    checkpoint()
    (_, header), *data = unpacked(io.BytesIO(imagecodecs.png_encode(pixels)))
    chunks = []
    for channel in image.metadata.channels if image.axes == "YX" and pixels.itemsize == 1 else ():
        is_grey = channel.table is None and channel.colour == COLOURS["gray"]
        if (colours := channel.colours()) is not None and not is_grey:
            # Indices are stored exactly as 8-bit grey is; only the colour type differs.
            header = header[:9] + bytes([INDEXED]) + header[10:]
            chunks.append((b"PLTE", colours.tobytes()))
    steps = [step.to("m") for a in "XY" if (step := image.metadata.steps.get(a)) and step.unit]
    if len(steps) == 2:
        # sCAL is exact. More programs read pHYs, which counts whole pixels in a metre.
        chunks.append((b"sCAL", b"\1%a\0%a" % tuple(steps)))
        if all(1 <= 1 / step < 2**31 for step in steps):
            chunks.append((b"pHYs", struct.pack(">IIB", *(round(1 / step) for step in steps), 1)))
    texts = {
        "Warning": image.metadata.description,
        RECORD_KEY: contents.record and json.dumps(contents.record),
    }
    chunks += [
        (b"tEXt", f"{key}\0{text}".encode("latin-1", "replace"))
        for key, text in texts.items()
        if text
    ]
    path.write_bytes(packed([(b"IHDR", header), *chunks, *data]))

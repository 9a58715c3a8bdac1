"""What a result of floats changes in a file that held another type."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from .base import RECORD_TAG, Image

_OME_TYPES = {4: b"float", 8: b"double"}


def retyped_ome(xml: bytes, dtype: np.dtype[Any]) -> bytes:
    """Return OME-XML in which every image has floats of this `dtype`, bar those of one bit."""

    def retype(match: re.Match[bytes]) -> bytes:
        element = match[0]
        if re.search(rb"""Type\s*=\s*["']bit["']""", element):
            return element
        for name, value in (
            (rb"(?:Pixel)?Type", _OME_TYPES[dtype.itemsize]),
            (rb"SignificantBits", b"%d" % (8 * dtype.itemsize)),
        ):
            element = re.sub(rb"""(\s%s\s*=\s*["'])[^"']*""" % name, rb"\g<1>" + value, element)
        return element

    return re.sub(rb"<(?:\w+:)?Pixels\s[^>]*>", retype, xml)


def write_as_tiff(
    path: Path, image: Image, pixels: Any, record: dict[str, Any], info: dict[Any, Any]
) -> str:
    """Write a PNG's or JPEG's result with the pixel size in Pillow's `info`; return a remark."""
    samples = image.shape[2] if len(image.shape) > 2 else 1
    dpi = info.get("dpi")
    tifffile.imwrite(
        path,
        pixels[...],
        photometric="rgb" if samples > 2 else "minisblack",
        planarconfig="contig" if samples > 1 else None,
        extrasamples=["unassalpha"] if image.alpha else None,
        resolution=(float(dpi[0]), float(dpi[1])) if dpi and min(dpi) > 0 else None,
        extratags=[(RECORD_TAG, 2, 0, json.dumps(record), True)],
        metadata=None,
    )
    return "its format holds no floats, so the result is a TIFF, with no metadata but pixel size"

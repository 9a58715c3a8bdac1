"""The TIFF that takes a result of floats in place of a PNG, which cannot hold them."""

import json
from pathlib import Path
from typing import Any

import tifffile

from ...image import Image
from .base import RECORD_TAG
from .tiff.directories import drop_tags
from .tiff.tags import RESOLUTION_TAGS


def write_as_tiff(
    path: Path, image: Image, pixels: Any, record: dict[str, Any], dpi: tuple[float, float] | None
) -> str:
    """Write a PNG's or JPEG's result with its dots per inch, if it has any; return a remark."""
    samples = image.shape[2] if len(image.shape) > 2 else 1
    tifffile.imwrite(
        path,
        pixels[...],
        photometric="rgb" if samples > 2 else "minisblack",
        planarconfig="contig" if samples > 1 else None,
        extrasamples=["unassalpha"] if image.alpha else None,
        resolution=dpi,
        extratags=[(RECORD_TAG, 2, 0, json.dumps(record), True)],
        metadata=None,
    )
    if dpi is None:
        drop_tags(path, lambda *_: RESOLUTION_TAGS)
    return "its format holds no floats, so the result is a TIFF, with no metadata but pixel size"

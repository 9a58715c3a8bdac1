"""Writing new OME-TIFFs, a bounded part at a time."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ....image import Image
from ...scratch import RawArray, Scratch, chunk_shape, read_in_pieces
from ..base import RECORD_TAG, denoised_mark
from ..directories import RESOLUTION_TAGS, drop_tags
from ..metadata_fields import LENGTHS
from .checks import check_images

FLOATS_NOTE = "its format holds no floats, so the result is a TIFF, with no metadata but pixel size"

# Classic TIFF ends at 4 GiB.
_CLASSIC_BYTES = 2**32 - 2**25
_STRIP_BYTES = 2**18
# More than the tags of a page take, besides its list of strips.
_PAGE_BYTES = 512


def write_ome_tiff(
    path: Path,
    images: Sequence[Image],
    record: dict[str, Any] | None,
    checkpoint: Callable[[], object] = lambda: None,
    texts: Mapping[str, str] | None = None,
) -> list[str]:
    """Write `images` as one uncompressed file, and return remarks on what it could not hold.

    `texts` become annotations under their titles. `checkpoint` is called between pieces.
    """
    # ome-types takes a second to load.
    from .ome_xml import OmeXml, PlaneOrder

    check_images(images)
    layouts = [PlaneOrder.of(image.axes, image.pixels.shape) for image in images]
    xml, dtypes, size = OmeXml(), [], 0
    for image, layout in zip(images, layouts, strict=True):
        dtypes.append(dtype := _stored_type(image.pixels, checkpoint))
        if dtype.name != image.pixels.dtype.name:
            xml.remarks.append(
                f"{image.pixels.dtype.name} is stored as {dtype.name}, with the same values"
            )
        xml.add_image(image, layout, dtype)
        size += math.prod(image.pixels.shape) * dtype.itemsize + layout.planes * _PAGE_BYTES
    for title, text in (texts or {}).items():
        xml.add_text(title, text)
    description, stamp = xml.encode(), json.dumps(record)
    first: dict[str, Any] = {"description": description}
    if record is not None:
        first["extratags"] = [(RECORD_TAG, 2, 0, stamp, True)]
    big = size + len(description) + len(stamp) > _CLASSIC_BYTES

    # The pages are laid out empty and then filled in the order of the source's own chunks, so
    # that a lazy chunk which spans many planes is computed once.
    targets = []
    with tifffile.TiffWriter(path, bigtiff=big, byteorder="<", ome=False) as writer:
        for image, layout, dtype in zip(images, layouts, dtypes, strict=True):
            checkpoint()
            offset = _reserve(writer, image, layout.planes, dtype, first)
            shape = tuple(image.pixels.shape[axis] for axis in layout.order)
            targets.append(RawArray(path, shape, dtype, offset))
            first = {}
    # tifffile always writes a resolution, and Bio-Formats reads its 1/1 as 1 µm.
    has_size = np.repeat([bool(_resolution(i)) for i in images], [one.planes for one in layouts])
    drop_tags(path, lambda page, _: () if has_size[page] else RESOLUTION_TAGS)
    for image, layout, target in zip(images, layouts, targets, strict=True):
        for window, values in read_in_pieces(image.pixels, checkpoint, chunk_shape(image.pixels)):
            target[tuple(window[axis] for axis in layout.order)] = values.transpose(layout.order)
    return list(dict.fromkeys(xml.remarks))


def export_results(
    path: Path,
    images: Sequence[Image],
    results: Sequence[Any],
    record: dict[str, Any],
    scratch: Scratch,
    texts: Mapping[str, str],
) -> list[str]:
    """Write the `results` of `images` whose own format is not written."""
    mark = denoised_mark(record)
    exported = [
        replace(image, pixels=pixels, metadata=replace(image.metadata, description=mark))
        for image, pixels in zip(images, results, strict=True)
    ]
    return write_ome_tiff(path, exported, record, scratch.checkpoint, texts)


def _stored_type(pixels: Any, checkpoint: Callable[[], object]) -> np.dtype[Any]:
    """Return a type of OME that holds every one of the values."""
    dtype: np.dtype[Any] = pixels.dtype
    if dtype.kind == "b":
        return np.dtype("u1")
    if dtype.kind == "f":
        return np.dtype(f"<f{max(dtype.itemsize, 4)}")
    if dtype.itemsize <= 4:
        return dtype.newbyteorder("<")
    pieces = read_in_pieces(pixels, checkpoint, chunk_shape(pixels))
    ends = [int(end) for _, part in pieces for end in (part.min(), part.max())]
    narrow = np.dtype(f"<{dtype.kind}4")
    if np.iinfo(narrow).min <= min(ends) and max(ends) <= np.iinfo(narrow).max:
        return narrow
    if (largest := max(ends, key=abs)) not in range(-(2**53), 2**53 + 1):
        raise ValueError(
            f"OME-TIFF has no {dtype.name}, and no type that holds {largest:,} exactly; save it "
            "as OME-Zarr"
        )
    return np.dtype("<f8")


def _reserve(
    writer: Any, image: Image, planes: int, dtype: np.dtype[Any], options: dict[str, Any]
) -> int:
    """Write the image's pages without their pixels, and return where those belong."""
    lengths = dict(zip(image.axes, image.pixels.shape, strict=True))
    height, width, samples = lengths["Y"], lengths["X"], lengths.get("S", 1)
    alpha = image.alpha and samples > 1
    colours = 3 if samples - alpha >= 3 else 1
    extra = ["unspecified"] * (samples - colours - alpha) + ["unassalpha"] * alpha
    offset, _ = writer.write(
        shape=(planes, height, width, samples)[: 4 if samples > 1 else 3],
        dtype=dtype,
        photometric="rgb" if colours == 3 else "minisblack",
        planarconfig="contig" if samples > 1 else None,
        extrasamples=extra or None,
        rowsperstrip=max(_STRIP_BYTES // (width * samples * dtype.itemsize), 1),
        software="napari-ria",
        metadata=None,
        returnoffset=True,
        **_resolution(image),
        **options,
    )
    return int(offset)


def _resolution(image: Image) -> dict[str, Any]:
    """Return the pixel size for programs that read no OME-XML, if TIFF's fractions can hold it."""
    steps = [image.metadata.steps.get(letter) for letter in "XY"]
    sizes = [100 * step.value * LENGTHS.get(step.unit, (0,))[0] if step else 0 for step in steps]
    if not all(2**-31 < size < 2**31 for size in sizes):
        return {}
    return {"resolution": [1 / size for size in sizes], "resolutionunit": "centimeter"}

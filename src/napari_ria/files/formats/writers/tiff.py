"""TIFF: OME, ImageJ or plain, always uncompressed."""

import json
import math
from collections.abc import Sequence
from operator import mul
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import tifffile

from ....checks import Pixels
from ....image import Image
from ....image.metadata import COLOURS
from ...scratch import chunk_shape, read_in_pieces
from ..contents import RECORD_TAG, Contents, Plain
from ..errors import FileError
from ..tiff_chain import drop_tags
from . import Checkpoint, imagej

# Classic TIFF ends at 4 GiB.
_CLASSIC_BYTES = 2**32 - 2**25
_STRIP_BYTES = 2**18
# More than the tags of a page take, besides its list of strips.
_PAGE_BYTES = 512
_RESOLUTION_TAGS = (282, 283, 296)


class _Series(NamedTuple):
    """How an image is stored: the order of its axes, its type, and tifffile's options."""

    order: Sequence[int]
    dtype: np.dtype[Any]
    options: Plain


def write(path: Path, contents: Contents, checkpoint: Checkpoint, notes: list[str]) -> None:
    """Lay out empty pages, and fill them in the order of each image's own chunks.

    A lazy chunk that spans many planes is then computed only once.
    """
    images, description = contents.images, None
    if contents.labels:
        notes.append("its labels are left out")
    is_imagej = contents.format == "imagej" and len(images) == 1 and imagej.can_hold(images[0])
    if is_imagej:
        options, description = imagej.options(images[0])
        every = [_Series(range(len(images[0].axes)), _little(images[0].dtype), options)]
    elif contents.format == "tiff":
        every = [_plain(image) for image in images]
    else:
        if contents.format == "imagej":
            notes.append("an ImageJ file cannot hold it, so the result is an OME-TIFF")
        every = _ome(contents, checkpoint, notes)
    record = json.dumps(contents.record)
    if contents.record is not None:
        every[0].options["extratags"] = [(RECORD_TAG, 2, 0, record, True)]
    size = len(record) + len(every[0].options.get("description", ""))
    pages = [_pages(image, series) for image, series in zip(images, every, strict=True)]
    for image, series, count in zip(images, every, pages, strict=True):
        size += math.prod(image.shape) * series.dtype.itemsize + count * _PAGE_BYTES
    is_big, offsets = size > _CLASSIC_BYTES, []
    flavour = {"imagej": True} if is_imagej else {"bigtiff": is_big, "ome": False}
    with tifffile.TiffWriter(path, byteorder="<", **flavour) as writer:  # type: ignore[arg-type]
        for image, series in zip(images, every, strict=True):
            checkpoint()
            offsets.append(_reserve(writer, image, series, is_imagej, is_big))
        if description:
            writer.overwrite_description(description)
    # tifffile always writes a resolution, and Bio-Formats reads its 1/1 as 1 µm.
    is_bare = np.repeat(["resolution" not in series.options for series in every], pages)
    drop_tags(path, _RESOLUTION_TAGS, is_bare.tolist())
    with path.open("r+b") as file:
        for image, series, offset in zip(images, every, offsets, strict=True):
            _fill(file, offset, image.pixels, series, checkpoint)


def _little(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return np.dtype("u1") if dtype.kind == "b" else dtype.newbyteorder("<")


def _plain(image: Image) -> _Series:
    """Describe an image as tifffile does, by its shape and axes."""
    stated = {
        "axes": image.axes,
        "name": image.metadata.name,
        "description": image.metadata.description,
    }
    options: Plain = {"metadata": {key: value for key, value in stated.items() if value}}
    options |= _resolution(image)
    for channel in image.metadata.channels if not {"C", "S"} & set(image.axes) else ():
        colours = channel.colours()
        if channel.table and channel.table[::255] == (COLOURS["gray"], (0, 0, 0)):
            options |= {"photometric": "miniswhite"}
        elif colours is not None and image.dtype == np.uint8:
            options |= {"photometric": "palette", "colormap": colours.T.astype(np.uint16) * 257}
    return _Series(range(len(image.axes)), _little(image.dtype), options)


def _ome(contents: Contents, checkpoint: Checkpoint, notes: list[str]) -> list[_Series]:
    # ome-types takes a second to load.
    from .ome_xml import PlaneOrder, ome_xml

    every, described = [], []
    for image in contents.images:
        planes, dtype = PlaneOrder.of(image.axes, image.shape), _ome_type(image.pixels, checkpoint)
        if dtype.name != image.dtype.name:
            notes.append(f"{image.dtype.name} is stored as {dtype.name}, with the same values")
        every.append(_Series(planes.order, dtype, {"metadata": None, **_resolution(image)}))
        described.append((image, planes, dtype))
    every[0].options["description"] = ome_xml(described, notes)
    return every


def _ome_type(pixels: Pixels, checkpoint: Checkpoint) -> np.dtype[Any]:
    """Return a type of OME that holds every one of the values."""
    if (dtype := np.dtype(pixels.dtype)).kind == "f":
        return np.dtype(f"<f{max(dtype.itemsize, 4)}")
    if dtype.itemsize <= 4:
        return _little(dtype)
    pieces = read_in_pieces(pixels, checkpoint, chunk_shape(pixels))
    ends = [int(end) for _, part in pieces for end in (part.min(), part.max())]
    narrow = np.dtype(f"<{dtype.kind}4")
    if np.iinfo(narrow).min <= min(ends) and max(ends) <= np.iinfo(narrow).max:
        return narrow
    if abs(largest := max(ends, key=abs)) > 2**53:
        raise FileError(
            f"OME-TIFF has no {dtype.name}, and no type that holds {largest:,} exactly; save it "
            "as OME-Zarr"
        )
    return np.dtype("<f8")


def _resolution(image: Image) -> Plain:
    """Return the pixel size as the standard tags hold it, if their fractions can."""
    steps = [step.to("cm") for a in "XY" if (step := image.metadata.steps.get(a)) and step.unit]
    if len(steps) < 2 or not all(2**-31 < step < 2**31 for step in steps):
        return {}
    return {"resolution": [1 / step for step in steps], "resolutionunit": "centimeter"}


def _stored(image: Image, series: _Series) -> tuple[list[int], int | None]:
    """Return the shape in the file, and the axis of the samples if they are several."""
    axes = "".join(image.axes[axis] for axis in series.order)
    shape = [image.shape[axis] for axis in series.order]
    at = -1 if axes.endswith("S") else -3 if axes.endswith("SYX") else None
    return shape, at if at and shape[at] > 1 else None


def _pages(image: Image, series: _Series) -> int:
    shape, samples = _stored(image, series)
    return math.prod(shape[: -3 if samples else -2])


def _reserve(
    writer: tifffile.TiffWriter, image: Image, series: _Series, is_imagej: bool, is_big: bool
) -> int:
    """Write the image's pages without their pixels, and return where those belong."""
    shape, at = _stored(image, series)
    samples = shape[at] if at else 1
    alpha = image.alpha and samples > 1
    colours = 3 if samples - alpha >= 3 else 1
    usual: Plain = {
        "photometric": "rgb" if colours == 3 else "minisblack",
        "planarconfig": at and ("contig" if at == -1 else "separate"),
        "extrasamples": ["unspecified"] * (samples - colours - alpha) + ["unassalpha"] * alpha
        or None,
    }
    # ImageJ expects each plane in one strip.
    if not is_imagej:
        row = math.prod(shape[-2 if at == -1 else -1 :]) * series.dtype.itemsize
        usual["rowsperstrip"] = max(_STRIP_BYTES // row, 1)
    if "colormap" in series.options:
        del usual["photometric"]
    place = writer.write(
        shape=tuple(shape),
        dtype=series.dtype,
        software="napari-ria",
        # ImageJ has no BigTIFF. Past 4 GiB, its planes have no pages of their own.
        truncate=is_imagej and is_big,
        returnoffset=True,
        **usual | series.options,
    )
    assert place is not None
    return place[0]


def _fill(
    file: BinaryIO, offset: int, pixels: Pixels, series: _Series, checkpoint: Checkpoint
) -> None:
    """Write `pixels` in pieces. A memory map would crash the process on a full disk."""
    shape = [pixels.shape[axis] for axis in series.order]
    strides = [math.prod(shape[axis + 1 :]) * series.dtype.itemsize for axis in range(len(shape))]
    for window, piece in read_in_pieces(pixels, checkpoint, chunk_shape(pixels)):
        values = np.ascontiguousarray(piece.transpose(series.order), series.dtype)
        first = offset + sum(map(mul, (window[axis].start for axis in series.order), strides))
        # From the last axis that the window cuts onwards, its values lie side by side in the file.
        cut = max((axis for axis, n in enumerate(shape) if values.shape[axis] != n), default=0)
        for index in np.ndindex(values.shape[:cut]):
            file.seek(first + sum(map(mul, index, strides)))
            file.write(values[index].data)

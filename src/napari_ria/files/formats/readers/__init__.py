"""The table of readers. Each takes a path and returns its `Contents`, having read only headers."""

import re
from collections import Counter
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from ....image import Image
from ....image.metadata import Channel
from ...names import FORMATS, VENDOR_SUFFIXES, is_zarr
from ..contents import Contents, Labels
from ..errors import FileError, check_size, reading

# Enough to reach the root of OME-XML, past the comment that Bio-Formats puts first.
_HEAD_BYTES = 4096
# Each format's module, which is imported when it is first needed, and how its files begin.
_READERS = {
    "tiff": rb"II[*+]\0|MM\0[*+]",
    "png": rb"\x89PNG",
    "jpeg": rb"\xff\xd8\xff",
    "ome_xml": rb"(\xef\xbb\xbf)?\s*(?=<).*<(\w+:)?OME[\s>]",
    "nikon": rb"\xda\xce\xbe\x0a|\0\0\0\x0cjP  ",
    "zeiss": rb"ZISRAWFILE",
    "leica": rb"\x70\0\0\0.{4}\*.{4}<\0",
    "hdf5": rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n",
    "mrc": rb".{208}MAP[ \0]",
}
_REFUSALS = {
    "it is empty": rb"\Z",
    "it is a ZIP archive; if it holds an OME-Zarr or other images, unpack it first": rb"PK\x03\x04",
    "it is compressed with gzip; unpack it first": rb"\x1f\x8b\x08",
}


def reader_for(path: Path) -> str:
    """Return the name of the module that reads `path`, which goes by content and not by name."""
    if is_zarr(path):
        return "ome_zarr"
    if path.is_dir():
        raise FileError("it is a folder, where one image is needed")
    if path.exists() and not path.is_file():
        raise FileError("it is neither a file nor an OME-Zarr folder")
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    for name, start in (_READERS | _REFUSALS).items():
        if re.match(start, head, re.DOTALL):
            if name in _REFUSALS:
                raise FileError(name)
            return name
    from .mrc import is_old_mrc

    if is_old_mrc(head, path.stat().st_size):
        return "mrc"
    if kind := VENDOR_SUFFIXES.get(path.suffix.lower()):
        raise FileError(f"it is no {kind} image despite its name, or its header is damaged")
    raise FileError(f"it is not a {FORMATS} image")


def contents_of(path: Path, dataset: str | None = None) -> Contents:
    """Check a file's headers and list its images; `dataset` picks one of an HDF5 file."""
    name = reader_for(path)
    read = import_module(f".{name}", __name__).read
    with reading():
        found: Contents = read(path.resolve(), dataset) if name == "hdf5" else read(path.resolve())
    if not (found.images or found.labels or name == "ome_xml"):
        raise FileError("it holds no image of integers or floats")
    images = _with_unique_names([_checked(image) for image in found.images])
    return _with_labels_apart(replace(found, images=images, notes=(*dict.fromkeys(found.notes),)))


def _checked(image: Image) -> Image:
    """Return the image with only those steps and channels that apply to its axes."""
    check_size(image.axes, image.shape)
    count = image.shape[image.axes.index("C")] if "C" in image.axes else 1
    channels = image.metadata.channels
    fits = len(channels) == count and any(channel != Channel() for channel in channels)
    steps = {axis: step for axis, step in image.metadata.steps.items() if axis in image.axes}
    return replace(image, metadata=replace(image.metadata, steps=steps, channels=channels * fits))


def _with_unique_names(images: list[Image]) -> tuple[Image, ...]:
    """Number a file's images where their names do not tell them apart."""
    counts = Counter(image.metadata.name for image in images)
    for index, image in enumerate(images):
        if len(images) > 1 and ((name := image.metadata.name) is None or counts[name] > 1):
            name = f"{name}, image {index}" if name else f"image {index}"
            images[index] = replace(image, metadata=replace(image.metadata, name=name))
    return tuple(images)


def _with_labels_apart(found: Contents) -> Contents:
    """Set apart the images that were saved from labels layers, which only the record tells."""
    layers = (found.record or {}).get("layers")
    entries = [one for one in layers if isinstance(one, dict)] if isinstance(layers, list) else []
    saved = [entry.get("image") for entry in entries if entry.get("layer_type") == "labels"]
    if not (moved := [number for number in range(len(found.images)) if number in saved]):
        return found
    kept = [number for number in range(len(found.images)) if number not in moved]
    new = {old: at for at, old in enumerate(kept)}
    labels = [Labels(None, found.images[at], found.pyramids.get(at, ())) for at in moved]
    labels += [
        one._replace(owner=None if one.owner is None else new.get(one.owner))
        for one in found.labels
    ]
    return replace(
        found,
        images=tuple(found.images[number] for number in kept),
        pyramids={new[old]: levels for old, levels in found.pyramids.items() if old in new},
        labels=tuple(labels),
        plate=None,
    )

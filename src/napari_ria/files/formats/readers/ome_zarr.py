"""OME-Zarr 0.3 to 0.5: single images, series, plates and labels."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path, PurePath
from typing import Any

import dask.array as da
import numpy as np
import zarr
from zarr.registry import get_codec_class, get_numcodec

from ....image import Image
from ....image.metadata import Channel, Metadata, Quantity
from ...names import count_files
from ..contents import COUNT_KEY, RECORD_KEY, Contents, Labels, Plain, Plate
from ..errors import (
    FileError,
    check_piece,
    check_size,
    damaged,
    describe_error,
    reading,
    undecodable,
)
from . import fields
from .lazy import lazy_array

_USUAL_TYPES = {"t": "time", "c": "channel", "z": "space", "y": "space", "x": "space"}
_LETTERS = {"time": "T", "channel": "C"}
# The fields of a plate and of a well that say where images lie. The others are free text.
_LAYOUT = {
    *("name", "rows", "columns", "wells", "path", "rowIndex", "columnIndex"),
    *("field_count", "images", "acquisition", "acquisitions", "id", "maximumfieldcount"),
}


def read(path: Path) -> Contents:
    """Return the images in a Zarr hierarchy, with their labels and their places in a plate."""
    if _is_array(path):
        raise FileError("it is a bare Zarr array, with no OME-Zarr metadata to name its axes")
    images, pyramids, labels, nested = list[Image](), {}, dict[str, Labels](), list[Labels]()
    paths, groups, notes = list[str](), dict[str, Plain](), list[str]()
    for folder, attributes in _groups(path):
        place = folder.relative_to(path)
        if layout := {key: attributes[key] for key in ("plate", "well") if key in attributes}:
            groups[place.as_posix()] = {key: _layout(one) for key, one in layout.items()}
        if not attributes.get("multiscales"):
            continue
        listed = (
            _attributes(folder.parent).get("labels", ()) if folder.parent.name == "labels" else ()
        )
        if "image-label" in attributes or folder.name in listed:
            labels[place.as_posix()] = _labels(path, folder, None)
            continue
        image, pyramids[len(images)] = _image(path, folder, attributes)
        if len({entry["datasets"][0]["path"] for entry in attributes["multiscales"]}) > 1:
            notes.append("where a group lists several pyramids, only the first is read")
        for name in _attributes(folder / "labels").get("labels", ()):
            try:
                with reading():
                    nested.append(_labels(path, folder / "labels" / name, len(images)))
            except (FileError, OSError) as error:
                notes.append(f"its labels {name!r} are left out: {describe_error(error)}")
        images.append(image)
        paths.append(place.as_posix())
    if not images and not labels:
        raise FileError("it is a Zarr group with no OME-Zarr image in it")
    root = zarr.open_group(path, mode="r", use_consolidated=False)
    record, count = root.attrs.get(RECORD_KEY), root.attrs.get(COUNT_KEY)
    if is_cut := isinstance(count, int) and count_files(path) < count:
        notes.append("some of its files have been deleted since it was written")
    return Contents(
        tuple(images),
        record if isinstance(record, dict) else None,
        "ome-zarr 0.5" if root.metadata.zarr_format == 3 else "ome-zarr 0.4",
        tuple(notes),
        pyramids,
        (*labels.values(), *nested),
        Plate((*paths, *labels), groups),
        is_complete=not is_cut,
    )


def _is_array(folder: Path) -> bool:
    return (folder / ".zarray").is_file() or _node(folder).get("node_type") == "array"


def _node(folder: Path, name: str = "zarr.json") -> Plain:
    """Return a file of Zarr's metadata; a plate has too many groups to open each with zarr."""
    return dict(json.loads((folder / name).read_bytes())) if (folder / name).is_file() else {}


def _attributes(folder: Path) -> Plain:
    """Return a group's OME attributes. Some writers leave the rows of a plate as plain folders."""
    attributes = _node(folder).get("attributes") or _node(folder, ".zattrs")
    return dict(attributes.get("ome") or attributes)


def _groups(folder: Path) -> Iterator[tuple[Path, Plain]]:
    yield folder, _attributes(folder)
    # "2" comes before "10", and row "B" before row "AA".
    for child in sorted(folder.iterdir(), key=lambda path: (len(path.name), path.name)):
        if child.is_dir() and child.name not in ("labels", "tables") and not _is_array(child):
            if folder.resolve().is_relative_to(child.resolve()):
                raise FileError(f"it holds a link to a folder around it, {child.name}")
            yield from _groups(child)


def _layout(value: object) -> object:
    if isinstance(value, dict):
        return {key: _layout(one) for key, one in value.items() if key in _LAYOUT}
    return list(map(_layout, value)) if isinstance(value, list) else value


def _labels(root: Path, folder: Path, owner: int | None) -> Labels:
    image, pyramid = _image(root, folder, attributes := _attributes(folder))
    name = image.metadata.name if owner is None else folder.name
    listed = attributes.get("image-label", {}).get("colors", ())
    colours = tuple(
        {key: one[key] for key in ("label-value", "rgba") if key in one} for one in listed
    )
    metadata = replace(image.metadata, name=name, channels=())
    return Labels(owner, replace(image, metadata=metadata), pyramid, colours)


def _image(root: Path, folder: Path, attributes: Plain) -> tuple[Image, tuple[da.Array, ...]]:
    entry = attributes["multiscales"][0]
    if "coordinateSystems" in entry or "axes" not in entry:
        version = attributes.get("version") or entry.get("version") or "of another version"
        raise FileError(
            f"it is OME-Zarr {version} and lists no axes as versions 0.3 to 0.5 do; save it as "
            "0.4 or 0.5"
        )
    # Version 0.3 has only the axes' names, and later an axis may omit its type.
    named = [{"name": axis} if isinstance(axis, str) else axis for axis in entry["axes"]]
    axes = _letters(named)
    finest, *coarser = (_array(root, folder / level["path"], axes) for level in entry["datasets"])
    omero = attributes["omero"] if isinstance(attributes.get("omero"), dict) else {}
    name = _name(
        fields.label(entry.get("name")) or fields.label(omero.get("name")), folder.relative_to(root)
    )
    steps, position = _calibration(entry, axes, [axis.get("unit") for axis in named])
    metadata = Metadata(name, steps, position, tuple(map(_channel, omero.get("channels") or ())))
    return Image(finest, axes, metadata=metadata), tuple(coarser)


def _letters(axes: list[Plain]) -> str:
    types = [axis.get("type") or _USUAL_TYPES.get(axis["name"].lower()) for axis in axes]
    names = [
        axis["name"].upper() for axis, kind in zip(axes, types, strict=True) if kind == "space"
    ]
    if len(names) not in (2, 3):
        raise FileError(f"it has {len(names)} axes of space, where OME-Zarr has two or three")
    usual = list("ZYX"[-len(names) :])
    space = iter(names if sorted(names) == sorted(usual) else usual)
    return "".join(
        next(space) if kind == "space" else _LETTERS.get(str(kind), "Q") for kind in types
    )


def _array(root: Path, folder: Path, axes: str) -> da.Array:
    if ".." in folder.parts or not folder.is_relative_to(root):
        raise FileError("its metadata point to an array outside it")
    if not _is_array(folder):
        raise damaged(f"it lacks its array {folder.relative_to(root).as_posix()}")
    _check_codecs(old := _node(folder, ".zarray"), _node(folder).get("codecs", ()))
    # Zarr would find no chunk, and fill the image with zeros.
    if old and old.get("dimension_separator", ".") == "." and (folder / "0").is_dir():
        raise FileError(
            "its chunks lie in nested folders, which its files .zarray do not say; add "
            '"dimension_separator": "/" to those'
        )
    array: Any = zarr.open_array(folder, mode="r")
    if len(axes) != array.ndim:
        raise FileError(f"its axes {axes} do not fit its shape {array.shape}")
    check_size(axes, array.shape)
    check_piece(array.shards or array.chunks, (dtype := np.dtype(array.dtype)).itemsize)
    return lazy_array(folder, array.get_basic_selection, array.shape, dtype, array.chunks)


def _check_codecs(old: Plain, codecs: list[Any]) -> None:
    """Name a codec that is not installed, for which each version of zarr has its own error."""
    for codec in filter(None, [old.get("compressor"), *(old.get("filters") or ()), *codecs]):
        try:
            get_numcodec(codec) if old else get_codec_class(codec["name"])
        except (KeyError, ValueError):
            raise undecodable(codec["id" if old else "name"], "with Blosc or Zstandard") from None
        _check_codecs({}, codec.get("configuration", {}).get("codecs", ()))


def _calibration(
    entry: Plain, axes: str, units: list[object]
) -> tuple[dict[str, Quantity], dict[str, Quantity]]:
    """Return the steps and the position."""
    scale, shift, is_placed = np.ones(len(axes)), np.zeros(len(axes)), False
    # Those of the whole pyramid apply after those of its first level. An identity has neither key.
    for holder in (entry["datasets"][0], entry):
        for change in holder.get("coordinateTransformations") or ():
            if np.shape(change.get("scale")) == scale.shape:
                scale, shift = scale * change["scale"], shift * change["scale"]
            elif np.shape(change.get("translation")) == shift.shape:
                shift, is_placed = shift + change["translation"], True

    def stated(values: list[float], plain: float) -> dict[str, Quantity]:
        """A number whose axis has no unit is kept without one, unless it says nothing."""
        found = (
            (axis, fields.quantity(axis, value, unit or "") or Quantity(value, ""))
            for axis, value, unit in zip(axes, values, units, strict=True)
            if axis in "TZYX" and np.isfinite(value)
        )
        return {axis: one for axis, one in found if one != (plain, "")}

    steps = {axis: step for axis, step in stated(scale.tolist(), 1).items() if step.value > 0}
    return steps, stated(shift.tolist(), 0) if is_placed else {}


def _name(own: str | None, place: PurePath) -> str | None:
    # Some writers name an image by its path.
    own = None if own and own.strip("/") in ("", place.as_posix(), place.name) else own
    if well := re.fullmatch(r"([A-Za-z]+)/(\d+)/([^/]+)", place.as_posix()):
        where = "well {}{}, field {}".format(*well.groups())
        return own if where in (own or "") else f"{where} ({own})" if own else where
    return own or (None if not place.parts or place.name.isdigit() else place.as_posix())


def _channel(values: object) -> Channel:
    if not isinstance(values, dict):
        return Channel()
    colour = re.fullmatch(r"#?([0-9a-fA-F]{6})", str(values.get("color")))
    window = values["window"] if isinstance(values.get("window"), dict) else {}
    return Channel(
        fields.label(values.get("label")),
        fields.packed_colour(colour and int(colour[1], 16)),
        limits=fields.limits(window.get("start"), window.get("end")),
    )

"""The writers in the manifest, which turn layers into the images of one file."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...files.atomic import staged
from ...files.formats import describe_error
from ...files.formats.base import denoised_mark
from ...files.formats.export.ome_tiff import write_ome_tiff
from ...files.formats.export.ome_zarr import stored_axes, write_ome_zarr
from ...image import Image
from ...image.axes import letter_of
from ..layers.conversion import image_of
from ..layers.images import METADATA_KEY, ORIGIN_KEY
from .dialogs import cancellable, notify_remarks, notify_saved
from .display import display_settings
from .entries import Axis, Entry, LayerData
from .overwrite import check_target, origins
from .records import file_record, storable

_SUFFIXES = (".tif", ".tiff", ".zarr")
_TRANSFORMS = ("scale", "translate", "rotate", "shear", "affine")
# The further axes that OME-TIFF knows by name. Any other is read back as Q.
_TIFF_AXES = "TZCYXSAPRHE"


def save_ome_tiff(path: str, layers: Sequence[LayerData]) -> list[str]:
    """Save layers as OME-TIFF, unless `path` ends in .zarr; return the path that was written."""
    return _save(Path(path), layers, ".ome.tif")


def save_ome_zarr(path: str, layers: Sequence[LayerData]) -> list[str]:
    """Save layers as OME-Zarr, unless `path` ends in .tif; return the path that was written."""
    return _save(Path(path), layers, ".ome.zarr")


def _save(asked: Path, layers: Sequence[LayerData], suffix: str) -> list[str]:
    target = asked
    # Qt's own dialog adds no suffix.
    if asked.suffix.lower() not in _SUFFIXES:
        target = asked.with_name(asked.name.removesuffix(".ome") + suffix)
    as_zarr = target.suffix.lower() == ".zarr"
    remarks: list[str] = []
    try:
        check_target(target, layers, is_confirmed=target == asked)
        images, entries = _to_images(layers, as_zarr, remarks)
        labels = _nest_labels(images, entries) if as_zarr else {}
        record, about_record = file_record(entries)
        with (
            cancellable() as checkpoint,
            staged(target, overwrite=target == asked, checkpoint=checkpoint) as draft,
        ):
            if as_zarr:
                remarks += write_ome_zarr(draft, images, record, checkpoint, labels)
            else:
                remarks += write_ome_tiff(draft, list(map(_for_tiff, images)), record, checkpoint)
    except (ValueError, OSError, MemoryError) as error:
        # napari would take a ValueError to mean that there is no writer, and hide its text.
        raise OSError(f"{target.name} was not saved: {describe_error(error)}") from None
    notify_saved(_summary(target, layers))
    notify_remarks(target.name, remarks + about_record)
    return [str(target)]


def _to_images(
    layers: Sequence[LayerData], as_zarr: bool, remarks: list[str]
) -> tuple[list[Image], list[Entry]]:
    """Return the images that hold `layers`, and an entry for each layer."""
    file_axes = stored_axes if as_zarr else _tiff_axes
    entries: list[Entry] = []
    groups: dict[object, list[tuple[LayerData, Entry]]] = {}
    for data, state, layer_type in layers:
        if _record(state).get("kind") == "surroundings":
            remarks.append(f"{state['name']} only completes the picture, and was left out")
            continue
        # An axis whose label OME has no name for is still saved as Z or T if its unit says so.
        labels = [label * (letter_of(label) != "Q") for label in state["axis_labels"]]
        layer = data, {**state, "axis_labels": labels}, layer_type
        image = image_of(layer)
        entries.append(entry := _entry(state, layer_type, image.axes))
        remarks += _losses(state, entry, image if as_zarr else _for_tiff(image))
        is_channel = layer_type == "image" and not {"C", "S"} & set(image.axes)
        key = _grid_key(state, image) if is_channel else len(entries)
        groups.setdefault(key, []).append((layer, entry))

    images = []
    for number, group in enumerate(groups.values()):
        # The parts of a noise model go by the order of the raw file's channels.
        if all(entry.source_channel is not None for _, entry in group):
            group.sort(key=lambda one: (one[1].record is not None, one[1].source_channel))
        image = image_of(*(layer for layer, _ in group))
        axes, is_composite = file_axes(image.axes), len(group) > 1
        for channel, (_, entry) in enumerate(group):
            entry.image, entry.channel = number, channel if is_composite else None
            entry.file_axes = axes[:-3] + axes[-2:] if is_composite else axes
        image = _with_names(image, [entry for _, entry in group]) if is_composite else image
        results = [e.record for _, e in group if (e.record or {}).get("kind") == "denoised"]
        mark = denoised_mark(results[0]) if results else ""
        images.append(replace(image, metadata=replace(image.metadata, description=mark)))
    return images, entries


def _nest_labels(images: list[Image], entries: Sequence[Entry]) -> dict[int, int]:
    """Give labels the axes of an image that they fit, and move them behind all that stand alone.

    Return the number of each label image with that of its image, or its own if it fits none.
    """
    labels = {entry.image: entry for entry in entries if entry.layer_type == "labels"}
    owners = dict(enumerate(range(len(images))))
    for number, entry in labels.items():
        own = images[number]
        for at, image in ((at, one) for at, one in enumerate(images) if at not in labels):
            kept = [axis for axis, letter in enumerate(image.axes) if letter not in "CS"]
            kept = kept[-len(own.axes) :]
            form = "".join(image.axes[a] for a in kept), tuple(image.shape[a] for a in kept)
            letters = zip(form[0], own.axes, strict=False)
            if form[1] == own.shape and all(mine in (theirs, "Q") for theirs, mine in letters):
                spread = tuple(slice(None) if a in kept else None for a in range(len(image.axes)))
                images[number] = replace(own, pixels=own.pixels[spread], axes=image.axes)
                entry.file_axes = "".join(stored_axes(image.axes)[axis] for axis in kept)
                owners[number] = at
                break
    order = sorted(owners, key=lambda at: (owners[at] != at, owners[at], at))
    images[:] = [images[at] for at in order]
    for entry in entries:
        entry.image = order.index(entry.image)
    return {order.index(at): order.index(owners[at]) for at in labels}


def _record(state: Mapping[str, Any]) -> Mapping[str, Any]:
    record = state["metadata"].get(METADATA_KEY)
    return record if isinstance(record, Mapping) else {}


def _entry(state: Mapping[str, Any], layer_type: str, axes: str) -> Entry:
    """Return a layer's entry, from the state that napari hands to a writer."""
    name = state["metadata"].get("channel_name")
    columns = (state[key] for key in ("axis_labels", "scale", "translate", "units"))
    grid = [
        Axis(
            label=None if re.fullmatch(r"(axis )?-?\d+", label) else label,
            scale=scale,
            translate=translate,
            unit=f"{unit:D}",
        )
        for label, scale, translate, unit in zip(*columns, strict=True)
    ]
    return Entry(
        image=0,
        axes=axes,
        file_axes=axes,
        name=state["name"],
        layer_type="labels" if layer_type == "labels" else "image",
        rgb=state.get("rgb", False),
        visible=state["visible"],
        grid=grid,
        display=display_settings(state) if layer_type == "image" else None,
        channel_name=name if isinstance(name, str) else None,
        source_channel=state["metadata"].get(ORIGIN_KEY, {}).get("channel"),
        record=storable(_record(state)),
    )


def _losses(state: Mapping[str, Any], entry: Entry, image: Image) -> list[str]:
    """Return remarks on the parts of a layer's placement that OME cannot hold."""
    remarks = []
    is_changed = {
        "rotation": not np.allclose(state["rotate"], np.eye(len(state["rotate"]))),
        "shear": not np.allclose(state["shear"], 0),
        "affine transform": not np.allclose(state["affine"], np.eye(len(state["affine"]))),
    }
    if lost := [name for name, changed in is_changed.items() if changed]:
        remarks.append(f"the {' and '.join(lost)} of {entry.name} could not be kept")
    if uncalibrated := [
        name
        for name, axis in zip(entry.axes, entry.grid or (), strict=False)
        if name not in image.metadata.steps
        if (axis.scale, axis.translate, axis.unit) != (1, 0, "pixel")
    ]:
        remarks.append(
            f"the scale or shift of {entry.name} along {', '.join(uncalibrated)} is no positive "
            "length or time with a unit, so only napari-ria will read it back"
        )
    return remarks


def _grid_key(state: Mapping[str, Any], image: Image) -> object:
    """Return what is equal for layers that can be channels of one image."""
    origin = state["metadata"].get(ORIGIN_KEY, {})
    scene = origin.get("scene", 0), str(origin.get("stage_position", {}))
    transforms = tuple(tuple(np.ravel(state[key])) for key in _TRANSFORMS)
    return image.shape, image.dtype.name, image.axes, transforms, tuple(state["units"]), scene


def _with_names(image: Image, entries: Sequence[Entry]) -> Image:
    """Name each channel as its layer, unless that still bears the microscope's name for it."""
    names = [entry.channel_name for entry in entries]
    channels = tuple(
        channel
        if channel.name and names.count(channel.name) == 1 and channel.name in str(entry.name)
        else replace(channel, name=entry.name)
        for channel, entry in zip(image.metadata.channels, entries, strict=True)
    )
    return replace(image, metadata=replace(image.metadata, channels=channels))


def _summary(target: Path, layers: Sequence[LayerData]) -> str:
    sources = {path for _, state, _ in layers for path in origins(state["metadata"])}
    if not sources:
        return f"Saved {target.name}."
    where = sources.pop().name if len(sources) == 1 else "the files that were opened"
    return (
        f"Saved {target.name}. Metadata that layers do not hold, such as the microscope's "
        f"settings, stay in {where}."
    )


def _tiff_axes(axes: str) -> str:
    return "".join(letter if letter in _TIFF_AXES else "Q" for letter in axes)


def _for_tiff(image: Image) -> Image:
    """Leave contrast limits and numbers with no unit to the record; OME-TIFF holds neither."""
    own = image.metadata
    channels = tuple(replace(channel, limits=None) for channel in own.channels)
    steps, position = (
        {a: q for a, q in one.items() if q.unit} for one in (own.steps, own.position)
    )
    return replace(image, metadata=replace(own, channels=channels, steps=steps, position=position))

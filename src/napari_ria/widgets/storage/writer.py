"""The writers in the manifest, which turn layers into the images of one file."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...files.atomic import staged
from ...files.formats import Contents, Labels, describe_error, write_draft
from ...files.formats.contents import DENOISED, Plain
from ...files.formats.writers.ome_zarr import stored_axes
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
        contents = _with_labels_nested(images, entries) if as_zarr else Contents(tuple(images))
        contents = replace(contents, record=file_record(entries, remarks))
        with (
            cancellable() as checkpoint,
            staged(target, overwrite=target == asked, checkpoint=checkpoint) as draft,
        ):
            remarks += write_draft(draft, target.name, contents, checkpoint)
    except (ValueError, OSError, MemoryError) as error:
        # napari would take a ValueError to mean that there is no writer, and hide its text.
        raise OSError(f"{target.name} was not saved: {describe_error(error)}") from None
    notify_saved(_summary(target, layers))
    notify_remarks(target.name, remarks)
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
        remarks += _losses(state, entry, image if as_zarr else _with_units_only(image))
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
        is_result = any((entry.record or {}).get("kind") == "denoised" for _, entry in group)
        image = replace(image, metadata=replace(image.metadata, description=DENOISED * is_result))
        images.append(image if as_zarr else _with_units_only(image))
    return images, entries


def _with_labels_nested(images: Sequence[Image], entries: Sequence[Entry]) -> Contents:
    """Put labels under the first image that they fit, and number the entries as a reader will."""
    labelled = {entry.image: entry for entry in entries if entry.layer_type == "labels"}
    plain = [number for number in range(len(images)) if number not in labelled]
    labels = {}
    for number, entry in labelled.items():
        labels[number] = Labels(None, own := images[number])
        for owner, image in enumerate(images[at] for at in plain):
            kept = [at for at, letter in enumerate(image.axes) if letter not in "CS"][
                -len(own.axes) :
            ]
            letters = zip((image.axes[at] for at in kept), own.axes, strict=False)
            is_alike = all(mine in (theirs, "Q") for theirs, mine in letters)
            if is_alike and tuple(image.shape[at] for at in kept) == own.shape:
                spread = tuple(slice(None) if at in kept else None for at in range(len(image.axes)))
                labels[number] = Labels(
                    owner, replace(own, pixels=own.pixels[spread], axes=image.axes)
                )
                entry.file_axes = "".join(stored_axes(image.axes)[at] for at in kept)
                break
    last = sorted(labels, key=lambda at: -1 if (owner := labels[at].owner) is None else owner)
    for entry in entries:
        entry.image = [*plain, *last].index(entry.image)
    return Contents(tuple(images[at] for at in plain), labels=tuple(labels[at] for at in last))


def _record(state: Plain) -> Plain:
    record = state["metadata"].get(METADATA_KEY)
    return record if isinstance(record, dict) else {}


def _entry(state: Plain, layer_type: str, axes: str) -> Entry:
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


def _losses(state: Plain, entry: Entry, image: Image) -> list[str]:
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


def _grid_key(state: Plain, image: Image) -> object:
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


def _with_units_only(image: Image) -> Image:
    """Leave numbers with no unit to the record, since OME-TIFF holds none."""
    own = image.metadata
    steps, position = (
        {a: q for a, q in one.items() if q.unit} for one in (own.steps, own.position)
    )
    return replace(image, metadata=replace(own, steps=steps, position=position))

"""Writing new OME-Zarr folders, a bounded part at a time.

They follow version 0.4, which old and new readers both open. Several images lie side by side as
bioformats2raw lays them out.
"""

import math
import re
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np
import zarr

from ....image import Image
from ....image.metadata import Channel, Metadata
from ...pyramids import shrink
from ...scratch import Scratch, as_array, chunk_shape, read_in_pieces
from ..base import RECORD_KEY
from ..metadata_fields import LENGTH_NAMES, TIME_NAMES, named_colour
from .checks import check_axes, check_images

_VERSION = "0.4"
_ORDER = "TCQZYX"
_TYPES = {"T": "time", "C": "channel", "Q": "other", "Z": "space", "Y": "space", "X": "space"}
_CHUNK_SIDE = 512
# Planes are halved until they are no longer than this.
_COARSEST_SIDE = 1024


def stored_axes(axes: str) -> str:
    """Return the letter under which OME-Zarr holds each of `axes`, or refuse them.

    It has T, Z, Y and X, and one more axis: channels, colour samples or else one without a name.
    Whatever is left takes the place of an unused Z or T.

    Examples
    --------
    >>> stored_axes("QYX"), stored_axes("QYXS"), stored_axes("ZQCYX")
    ('QYX', 'ZYXC', 'ZTCYX')
    """
    check_axes(axes)
    letters = axes if "C" in axes else axes.replace("S", "C")
    free = [letter for letter in "ZT" if letter not in letters]
    free = free if "C" in letters else ["Q", *free]
    if sum(letter not in "TZCYX" for letter in letters) > len(free):
        raise ValueError(
            f"OME-Zarr holds T, Z, Y, X and one more axis, and the axes {axes} are too many; "
            "save a part, or save it as OME-TIFF"
        )
    return "".join(a if a in "TZCYX" else free.pop(0) for a in reversed(letters))[::-1]


def write_ome_zarr(
    path: Path,
    images: Sequence[Image],
    record: dict[str, Any] | None,
    checkpoint: Callable[[], object] = lambda: None,
    labels: Mapping[int, int] = MappingProxyType({}),
) -> list[str]:
    """Write `images` as a new folder, and return remarks on what it could not hold.

    `checkpoint` is called between pieces. `labels` maps the images whose values name objects, and
    so are never averaged, to the earlier image whose axes they share, or else to themselves.
    """
    check_images(images)
    for image in images:
        stored_axes(image.axes)
    root = zarr.open_group(path, mode="w-", zarr_format=2)
    own = [number for number in range(len(images)) if labels.get(number, number) == number]
    groups, remarks = [root], list[str]()
    if len(own) > 1:
        root.attrs["bioformats2raw.layout"] = 3
        root.create_group("OME").attrs["series"] = [str(number) for number in own]
        (path / "OME" / "METADATA.ome.xml").write_bytes(_series_xml([images[at] for at in own]))
        groups = [root.create_group(str(number)) for number in own]
    for number, image in enumerate(images):
        if number not in own:
            groups.append(_label_group(groups[labels[number]], image.metadata.name))
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            scratch = Scratch(Path(folder), checkpoint)
            _write_image(groups[number], image, number in labels, scratch, remarks)
    if record is not None:
        root.attrs[RECORD_KEY] = record
    return list(dict.fromkeys(remarks))


def _series_xml(images: Sequence[Image]) -> bytes:
    from .ome_xml import OmeXml, PlaneOrder

    xml = OmeXml()
    for image in images:
        # OME has five axes, and readers take one without a name for the channels.
        axes = stored_axes(image.axes).replace("Q", "C")
        dtype = image.dtype if image.dtype.name not in ("int64", "uint64") else np.dtype(float)
        xml.add_image(replace(image, axes=axes), PlaneOrder.of(axes, image.shape), dtype, False)
    return xml.encode()


def _label_group(parent: Any, name: str | None) -> Any:
    listed = parent.require_group("labels")
    names = listed.attrs.get("labels", [])
    folder = re.sub(r"[^\w-]+", "_", name or "labels")[:60] + f"_{len(names)}" * bool(names)
    listed.attrs["labels"] = [*names, folder]
    about = {"version": _VERSION, "source": {"image": "../../"}}
    return listed.create_group(folder, attributes={"image-label": about})


def _write_image(
    group: Any, image: Image, is_labels: bool, scratch: Scratch, remarks: list[str]
) -> None:
    letters = stored_axes(image.axes)
    remarks += [
        f"OME-Zarr has no room for the axis {old}, so other programs will show it as {new}"
        for old, new in zip(image.axes, letters, strict=True)
        if old != new and old + new != "SC" and old + new != "IQ"
    ]
    order = sorted(range(len(letters)), key=lambda axis: _ORDER.index(letters[axis]))
    axes = "".join(letters[axis] for axis in order)
    dtype = image.pixels.dtype.newbyteorder("=")
    if dtype.kind == "b":
        dtype = np.dtype(np.uint8)
        remarks.append("bool is stored as uint8, with the same values")

    levels = [_new_level(group, 0, [image.pixels.shape[axis] for axis in order], dtype)]
    extremes = _fill(levels[0], image.pixels, order, scratch)
    while max(levels[-1].shape[-2:]) > _COARSEST_SIDE:
        finer = levels[-1]
        shape = [*finer.shape[:-2], *((length + 1) // 2 for length in finer.shape[-2:])]
        levels.append(_new_level(group, len(levels), shape, dtype))
        coarser = as_array(finer)[..., ::2, ::2] if is_labels else shrink(finer, shape, scratch)
        scratch.copy(coarser, levels[-1], levels[-1].chunks)

    group.attrs["multiscales"] = [_multiscale(image.metadata, axes, len(levels), remarks)]
    count = levels[0].shape[axes.index("C")] if "C" in axes else 1
    if image.metadata.description:
        group.attrs["denoised"] = image.metadata.description
    if channels := _channels(image, count, remarks):
        entries = [_omero_channel(channel, extremes, remarks) for channel in channels]
        group.attrs["omero"] = {"version": _VERSION, "channels": entries}


def _new_level(group: Any, number: int, shape: Sequence[int], dtype: np.dtype[Any]) -> Any:
    return group.create_array(
        str(number),
        shape=tuple(shape),
        dtype=dtype,
        chunks=(*[1] * (len(shape) - 2), *(min(n, _CHUNK_SIDE) for n in shape[-2:])),
        compressors={"id": "blosc", "cname": "lz4", "clevel": 5, "shuffle": 1},
        chunk_key_encoding={"name": "v2", "separator": "/"},
        fill_value=0,
    )


def _fill(level: Any, pixels: Any, order: list[int], scratch: Scratch) -> tuple[float, float]:
    """Copy `pixels` by their own chunks, so that each is computed once; return their extremes."""
    unit = chunk_shape(pixels) or [level.chunks[order.index(axis)] for axis in range(len(order))]
    ends: list[float] = []
    for window, piece in read_in_pieces(pixels, scratch.checkpoint, unit):
        values = np.asarray(piece, level.dtype)
        level[tuple(window[axis] for axis in order)] = values.transpose(order)
        if (finite := values[np.isfinite(values)]).size:
            ends += float(finite.min()), float(finite.max())
    return min(ends, default=0.0), max(ends, default=0.0)


def _multiscale(metadata: Metadata, axes: str, levels: int, remarks: list[str]) -> Any:
    entries = [{"name": letter.lower(), "type": _TYPES[letter]} for letter in axes]
    # The format demands a scale. Without a unit, 1 states no size.
    scale, start = [1.0] * len(axes), [0.0] * len(axes)
    for letter, (value, unit) in metadata.steps.items():
        names = TIME_NAMES if letter == "T" else LENGTH_NAMES if letter in "ZYX" else {}
        if letter in axes and unit in (*names, "") and 0 < value < math.inf:
            entries[axes.index(letter)] |= {"unit": names[unit]} if unit else {}
            scale[axes.index(letter)] = float(value)
        else:
            remarks.append(f"OME-Zarr cannot hold the step of {value:g} {unit} along {letter}")
    for letter, (value, unit) in metadata.position.items():
        _, own = metadata.steps.get(letter, (1, ""))
        if letter in axes and unit == own and math.isfinite(value):
            start[axes.index(letter)] = float(value)
        else:
            remarks.append(
                f"OME-Zarr holds a position only in the unit of a step, so that of {value:g} "
                f"{unit} along {letter} is left out"
            )
    datasets = []
    for level in range(levels):
        coarse = [*scale[:-2], *(step * 2**level for step in scale[-2:])]
        # A coarse pixel lies at the centre of those that it averages.
        shift = [at + (new - old) / 2 for at, new, old in zip(start, coarse, scale, strict=True)]
        transforms = [{"type": "scale", "scale": coarse}]
        transforms += [{"type": "translation", "translation": shift}] if any(shift) else []
        datasets.append({"path": str(level), "coordinateTransformations": transforms})
    name = {"name": metadata.name} if metadata.name else {}
    return {"version": _VERSION, **name, "axes": entries, "datasets": datasets}


def _channels(image: Image, count: int, remarks: list[str]) -> Sequence[Channel]:
    given = image.metadata.channels
    if "S" in image.axes and "C" not in image.axes:
        if count - image.alpha != 3:
            return ()
        limits = given[0].limits if given else None
        colours = [Channel(a, named_colour(a), limits=limits) for a in ("red", "green", "blue")]
        return colours + [Channel("alpha", (0, 0, 0))] * image.alpha
    if given and len(given) != count:
        remarks.append("the channels' names and colours do not fit the channels")
        return ()
    return given


def _omero_channel(channel: Channel, extremes: tuple[float, float], remarks: list[str]) -> Any:
    if channel.table is not None:
        remarks.append("OME-Zarr holds one colour for a channel, and no colour table")
    # The format demands a colour and a window: white and the whole range change nothing.
    start, end = map(float, channel.limits or extremes)
    low, high = min(start, extremes[0]), max(end, extremes[1])
    return ({"label": channel.name} if channel.name else {}) | {
        "color": bytes(channel.colour or (255, 255, 255)).hex().upper(),
        "window": {"min": low, "max": high, "start": start, "end": end},
        "active": True,
    }

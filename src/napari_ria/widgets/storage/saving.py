"""Turning layers into the images of a file, and into the entries that lead back to them."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...files.axis_names import plain_letters
from ...image import Image
from ...metadata import Channel, Metadata
from ..layers.images import METADATA_KEY, ORIGIN_KEY
from .calibration import dimension_of, grid_of, lost_transforms, measured
from .entries import Axis, Entry, LayerData
from .looks import channel_of, looks_of
from .records import storable

_WORDS = {
    "T": ("t", "time", "times", "timepoint", "timepoints", "frame", "frames"),
    "Z": ("z", "depth", "slice", "slices", "focus"),
    "C": ("c", "channel", "channels"),
}
_BY_DIMENSION = {"[time]": "T", "[length]": "Z"}


@dataclass
class _Layer:
    """A layer to be saved, at full resolution."""

    pixels: Any
    entry: Entry
    origin: Mapping[str, Any]
    #: Equal for layers that can be channels of one image; None if the layer stays on its own.
    grid: object


def exported(
    layers: Sequence[LayerData], stored_axes: Callable[[str], str], remarks: list[str]
) -> tuple[list[Image], list[Entry]]:
    """Return the images that hold `layers`, and an entry for each layer.

    `stored_axes` gives the letters under which the format holds an image's axes.
    """
    found = []
    for data, state, layer_type in layers:
        if _made(state).get("kind") == "surroundings":
            remarks.append(f"{state['name']} only completes the picture, and was left out")
        else:
            found.append(_layer(data, state, layer_type, remarks))
    groups: list[list[_Layer]] = []
    for layer in found:
        like = (group for group in groups if layer.grid and group[0].grid == layer.grid)
        if (group := next(like, None)) is None:
            groups.append(group := [])
        group.append(layer)
    images = []
    for number, group in enumerate(groups):
        # The parts of a noise model go by the order of the raw file's channels.
        numbers = [layer.entry.source_channel for layer in group]
        if None not in numbers:
            group.sort(key=lambda one: (one.entry.record is not None, one.entry.source_channel))
        images.append(_image(number, group, stored_axes, remarks))
    return images, [layer.entry for layer in found]


def _made(state: Mapping[str, Any]) -> Mapping[str, Any]:
    made = state["metadata"].get(METADATA_KEY)
    return made if isinstance(made, Mapping) else {}


def _layer(data: Any, state: Mapping[str, Any], layer_type: str, remarks: list[str]) -> _Layer:
    pixels = data[0] if state["multiscale"] else data
    metadata, rgb, grid = state["metadata"], state.get("rgb", False), grid_of(state)
    made, origin = _made(state), metadata.get(ORIGIN_KEY, {})
    axes = _letters(grid, (metadata.get("axes"), made.get("image_axes")), rgb)
    name = metadata.get("channel_name")
    entry = Entry(
        image=0,
        axes=axes,
        stored=axes,
        name=state["name"],
        layer_type="labels" if layer_type == "labels" else "image",
        rgb=rgb,
        visible=state["visible"],
        grid=grid,
        looks=looks_of(state) if layer_type == "image" else None,
        channel_name=name if isinstance(name, str) else None,
        source_channel=origin.get("channel"),
        record=storable(made),
    )
    if lost := lost_transforms(state):
        remarks.append(f"the {' and '.join(lost)} of {entry.name} could not be kept")
    if "C" in axes or rgb or layer_type != "image":
        return _Layer(pixels, entry, origin, None)
    place = [(axis.scale, axis.translate, axis.unit) for axis in grid]
    turns = [np.asarray(state[key]).tolist() for key in ("rotate", "shear", "affine")]
    scene = origin.get("scene", 0), origin.get("stage_position", {})
    form = tuple(pixels.shape), np.dtype(pixels.dtype).name, axes
    return _Layer(pixels, entry, origin, (form, place, turns, scene))


def _letters(grid: Sequence[Axis], stated: Sequence[Any], rgb: bool) -> str:
    """Return a letter for each axis: by its label, the reader's letters or its unit; else Q."""
    count = len(grid) + rgb
    known = [one for one in stated if isinstance(one, str) and len(one) == count]
    letters = ""
    for index, axis in enumerate(grid[:-2]):
        # A label may carry its unit, as "time (s)" does.
        word = re.split(r"[\s(\[_]", (axis.label or "").lower())[0]
        guesses = [letter for letter, words in _WORDS.items() if word in words]
        guesses += [plain_letters(one[index]) for one in known]
        guesses.append(_BY_DIMENSION.get(dimension_of(axis.unit) or "", "Q"))
        usable = (one for one in guesses if "A" <= one <= "Z" and one not in f"{letters}QYXS")
        letters += next(usable, "Q")
    return f"{letters}YX{'S' * rgb}"


def _image(
    number: int, group: Sequence[_Layer], stored_axes: Callable[[str], str], remarks: list[str]
) -> Image:
    first = group[0].entry
    pixels, axes = group[0].pixels, first.axes
    if len(group) > 1:
        pixels, axes = _Channels([layer.pixels for layer in group]), f"{axes[:-2]}C{axes[-2:]}"
    stored = stored_axes(axes)
    own = stored if len(group) == 1 else stored[:-3] + stored[-2:]
    for index, layer in enumerate(group):
        layer.entry.image, layer.entry.stored = number, own
        layer.entry.channel = index if len(group) > 1 else None
    stage = group[0].origin.get("stage_position", {})
    steps, position, unstated = measured(first.grid or (), first.axes, stage)
    if unstated:
        remarks.append(
            f"the scale or shift of {first.name} along {', '.join(unstated)} is no positive length "
            "or time with a unit, so only napari-ria will read it back"
        )
    channels = () if "C" in first.axes else _channels([layer.entry for layer in group])
    name = first.name if len(group) == 1 else group[0].origin.get("scene_name")
    alpha = first.rgb and pixels.shape[-1] == 4
    return Image(pixels, axes, alpha, Metadata(name, steps, position, channels))


def _channels(entries: Sequence[Entry]) -> tuple[Channel, ...]:
    if entries[0].looks is None:
        return ()
    if entries[0].rgb:
        return (Channel(limits=entries[0].looks.contrast_limits),)
    if len(entries) == 1:
        return (channel_of(entries[0].looks, entries[0].channel_name),)
    stated = [entry.channel_name for entry in entries]
    channels = []
    for entry in entries:
        assert entry.looks is not None
        # A channel keeps the microscope's name, unless its layer was renamed or it is there twice.
        name = entry.channel_name
        is_kept = name and stated.count(name) == 1 and name in str(entry.name)
        channels.append(channel_of(entry.looks, name if is_kept else entry.name))
    return tuple(channels)


class _Channels:
    """Arrays of one shape along a new axis before the plane, with no copy of any."""

    def __init__(self, arrays: Sequence[Any]) -> None:
        self._arrays, first = arrays, arrays[0]
        self.shape = (*first.shape[:-2], len(arrays), *first.shape[-2:])
        self.dtype = np.dtype(first.dtype)
        # dask lists every chunk under `chunks`, where zarr gives the shape of one.
        unit = getattr(first, "chunksize", None) or getattr(first, "chunks", None)
        self.chunks = unit and (*unit[:-2], 1, *unit[-2:])

    def __getitem__(self, window: tuple[slice, ...]) -> NDArray[Any]:
        rest = (*window[:-3], *window[-2:])
        return np.stack([np.asarray(array[rest]) for array in self._arrays[window[-3]]], axis=-3)

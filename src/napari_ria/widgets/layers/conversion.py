"""Turning a layer, or the layers that are the channels of one image, into an `Image`."""

from collections.abc import Mapping, Sequence
from types import SimpleNamespace

import dask.array as da
import numpy as np
import pint
from napari import Viewer
from napari.layers import Image as ImageLayer
from napari.utils.colormaps import Colormap
from numpy.typing import DTypeLike, NDArray

from ...checks import Pixels, is_lazy
from ...files.formats.contents import Plain
from ...image import Image
from ...image.metadata import LENGTH_NAMES, TIME_NAMES, Channel, Metadata, Quantity
from .axes import letters_of
from .images import ORIGIN_KEY, levels_of, unwrapped

_DIMENSIONS = {"T": "[time]", "Z": "[length]", "Y": "[length]", "X": "[length]"}
# The units that `Metadata` may hold, by pint's names. Any other becomes µm or s.
_SYMBOLS = {name: symbol for symbol, name in (LENGTH_NAMES | TIME_NAMES).items()}

#: What napari hands a writer in place of a layer: its data, its state and its type.
LayerTuple = tuple[object, Plain, str]


def image_of(
    *layers: ImageLayer | LayerTuple, viewer: Viewer | None = None, level: int = 0
) -> Image:
    """Return the image in a layer, or in several that are its channels. No pixel is read or copied.

    Parameters
    ----------
    layers
        Image or labels layers, or the ``(data, state, type)`` that napari hands to a writer.
        Several must have one shape and dtype, and no channels of their own. They lie along a new
        axis C just before the plane, and the first gives the other axes and the calibration.
    viewer
        Its sliders' labels name the axes that the layers do not name.
    level
        The resolution of multiscale layers, from the finest.
    """
    found = [_from_tuple(*one) if isinstance(one, tuple) else unwrapped(one) for one in layers]
    first, arrays = found[0], [levels_of(one)[level] for one in found]
    axes, origin = letters_of(first, viewer), first.metadata.get(ORIGIN_KEY) or {}
    steps, position = _calibration(first, axes, origin.get("stage_position", {}))
    is_shown = "C" not in axes and hasattr(first, "gamma")
    channels = tuple(map(_channel, found)) if is_shown else ()
    if len(found) == 1:
        alpha = axes.endswith("S") and arrays[0].shape[-1] == 4
        return Image(arrays[0], axes, alpha, Metadata(first.name, steps, position, channels))
    forms = {(tuple(array.shape), np.dtype(array.dtype)) for array in arrays}
    if len(forms) > 1 or {"C", "S"} & set(axes):
        raise ValueError(
            f"{', '.join(one.name for one in found)} are not the channels of one image: they "
            "differ in shape or type, or have channels of their own"
        )
    pixels = da.stack(arrays, axis=-3) if any(map(is_lazy, arrays)) else _ChannelStack(arrays)
    metadata = Metadata(origin.get("scene_name"), steps, position, channels)
    return Image(pixels, f"{axes[:-2]}C{axes[-2:]}", metadata=metadata)


def colormap_in(state: Plain) -> Colormap:
    """Return the colormap in the state that napari hands to a writer."""
    return Colormap(**{key: value for key, value in state["colormap"].items() if value is not None})


def colour_table(colormap: Colormap) -> NDArray[np.uint8]:
    """Return a colormap as 256 rows of red, green, blue and opacity."""
    # The very ends may have colours of their own, which mark clipped values.
    steps = np.clip(np.linspace(0, 1, 256), 1e-6, 1 - 1e-6)
    return np.asarray((colormap.map(steps) * 255).round(), np.uint8)


def _from_tuple(data: object, state: Plain, layer_type: str) -> SimpleNamespace:
    """Return a stand-in with the attributes of the layer that napari took apart."""
    layer = SimpleNamespace(**{"rgb": False, **state, "data": data, "ndim": len(state["scale"])})
    if layer_type == "image":
        layer.colormap = colormap_in(state)
    return layer


def _calibration(
    layer: ImageLayer, axes: str, stage: Mapping[str, tuple[float, str]]
) -> tuple[dict[str, Quantity], dict[str, Quantity]]:
    """Return the steps and the position. A unit that is no length or time is left out."""
    quantity = pint.get_application_registry().Quantity
    steps, position = {}, {letter: Quantity(*at) for letter, at in stage.items()}
    for letter, scale, shift, unit in zip(
        axes, layer.scale, layer.translate, layer.units, strict=False
    ):
        dimension = str(unit.dimensionality)
        is_bare = unit.dimensionless or unit == "pixel"
        if is_bare and letter in _DIMENSIONS and scale > 0 and (scale, shift) != (1, 0):
            steps[letter] = Quantity(float(scale), "")
            position |= {letter: Quantity(float(shift), "")} if shift else {}
        if dimension != _DIMENSIONS.get(letter) or scale <= 0:
            continue
        usual = "second" if letter == "T" else "micrometer"
        name = f"{unit:D}" if f"{unit:D}" in _SYMBOLS else usual
        step, start = (quantity(float(value), unit).m_as(name) for value in (scale, shift))
        if letter in position and quantity(*position[letter]).check(dimension):
            start += quantity(*position[letter]).m_as(name)
        # Fourteen digits hide the rounding that makes 250 nm into 0.25000000000000006 µm.
        steps[letter] = Quantity(step if step == scale else float(f"{step:.14g}"), _SYMBOLS[name])
        if start or letter in position:
            position[letter] = Quantity(float(f"{start:.14g}"), _SYMBOLS[name])
    return steps, position


def _channel(layer: ImageLayer) -> Channel:
    """Return a layer's name as a channel, its contrast limits, and its colour or colour table."""
    name, (low, high) = layer.metadata.get("channel_name"), map(float, layer.contrast_limits)
    name = name if isinstance(name, str) else None
    if layer.rgb:
        return Channel(limits=(low, high))
    steps, table = np.linspace(0, 1, 256), colour_table(layer.colormap)[:, :3]
    rows = tuple((red, green, blue) for red, green, blue in table.tolist())
    if np.abs(table - np.outer(steps, table[-1]).round()).max() <= 1:
        return Channel(name, colour=rows[-1], limits=(low, high))
    return Channel(name, table=rows, limits=(low, high))


class _ChannelStack:
    """Arrays in memory along a new axis before the plane; dask would copy them whole."""

    def __init__(self, arrays: Sequence[Pixels]) -> None:
        self._arrays, (*outer, height, width) = arrays, arrays[0].shape
        self.shape, self.dtype = (*outer, len(arrays), height, width), np.dtype(arrays[0].dtype)
        self.ndim = len(self.shape)
        # Having chunks tells every reader to take it piece by piece.
        self.chunks = (*[1] * len(outer), 1, height, width)

    def __getitem__(self, key: object) -> NDArray[np.number]:
        key = key if isinstance(key, tuple) else (key,)
        if not all(isinstance(part, slice | int | np.integer) for part in key):
            return np.asarray(np.asarray(self)[key])
        parts = [*key, *[slice(None)] * (self.ndim - len(key))]
        *outer, channels, rows, columns = parts
        rest = (*outer, rows, columns)
        if not isinstance(channels, slice):
            return np.asarray(self._arrays[channels][rest])
        axis = sum(isinstance(part, slice) for part in outer)
        return np.stack([array[rest] for array in self._arrays[channels]], axis)

    def __array__(
        self, dtype: DTypeLike | None = None, copy: bool | None = None
    ) -> NDArray[np.number]:
        return np.stack([np.asarray(one) for one in self._arrays], axis=-3, dtype=dtype)

"""A layer's display settings: its colormap, contrast limits, gamma, opacity and blending."""

import hashlib

import numpy as np
from napari.utils.colormaps import AVAILABLE_COLORMAPS, Colormap
from numpy.typing import NDArray

from ...files.formats.contents import Plain
from ...image.metadata import Channel
from ..layers.conversion import colormap_in, colour_table
from .entries import DisplaySettings

# For channels whose file states no colour. Two of them get the pair that most eyes tell apart.
_PAIR = ("magenta", "green")
_CYCLE = ("cyan", "yellow", "magenta", "red", "green", "blue")
_PLAIN = ("gray", *_CYCLE)


def colormap_of(channel: Channel, index: int, count: int) -> Colormap | str:
    """Return the colormap of one of `count` channels, by napari's own name if it has one."""
    if (colours := channel.colours()) is None or not colours.any():
        return "gray" if count == 1 else _PAIR[index] if count == 2 else _CYCLE[index % len(_CYCLE)]
    table = np.pad(colours, ((0, 0), (0, 1)), constant_values=255).astype(np.uint8)
    name = "table" if channel.table is not None else f"#{table[-1, :3].tobytes().hex()}"
    return _colormap(table, name)


def stored_colormap(display: DisplaySettings) -> Colormap | str:
    """Return the colormap that a layer had when it was saved."""
    table = np.frombuffer(bytes.fromhex(display.table), np.uint8).reshape(-1, 4)
    return _colormap(table, display.colormap)


def _colormap(table: NDArray[np.uint8], name: str) -> Colormap | str:
    for known in (name, *_PLAIN):
        if known in AVAILABLE_COLORMAPS and _same(colour_table(AVAILABLE_COLORMAPS[known]), table):
            return known
    # napari keeps one colormap under a name for the whole session.
    if name in AVAILABLE_COLORMAPS or name == "table":
        name = f"{name} {hashlib.sha256(table.tobytes()).hexdigest()[:6]}"
    return Colormap(table / 255, name=name)


def _same(one: NDArray[np.uint8], other: NDArray[np.uint8]) -> bool:
    return one.shape == other.shape and bool(np.abs(one.astype(int) - other).max() <= 1)


def display_settings(state: Plain) -> DisplaySettings:
    """Return how an image layer is shown, from the state that napari hands to a writer."""
    colormap = colormap_in(state)
    return DisplaySettings(
        colormap=colormap.name,
        table=colour_table(colormap).tobytes().hex(),
        **{key: state[key] for key in ("contrast_limits", "gamma", "opacity", "blending")},
    )

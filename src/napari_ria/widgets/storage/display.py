"""A layer's display settings: its colormap, contrast limits, gamma, opacity and blending."""

import hashlib
import math
from itertools import product

import numpy as np
from napari.utils.colormaps import AVAILABLE_COLORMAPS, Colormap
from numpy.typing import NDArray

from ...checks import Pixels
from ...files.formats.contents import Plain
from ...image.metadata import Channel
from .entries import DisplaySettings

# For channels whose file states no colour. Two of them get the pair that most eyes tell apart.
_PAIR = ("magenta", "green")
_CYCLE = ("cyan", "yellow", "magenta", "red", "green", "blue")
_PLAIN = ("gray", *_CYCLE)
_STEPS = np.linspace(0, 1, 256)

# Limits are read from this many planes. Of a longer plane, three windows along each side are read.
_SAMPLED_PLANES = 5
_WHOLE_SIDE, _WINDOW_SIDE = 2048, 384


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
        if known in AVAILABLE_COLORMAPS and _same(_table(AVAILABLE_COLORMAPS[known]), table):
            return known
    # napari keeps one colormap under a name for the whole session.
    if name in AVAILABLE_COLORMAPS or name == "table":
        name = f"{name} {hashlib.sha256(table.tobytes()).hexdigest()[:6]}"
    return Colormap(table / 255, name=name)


def _table(colormap: Colormap) -> NDArray[np.uint8]:
    # The very ends may have colours of their own, which mark clipped values.
    steps = np.clip(_STEPS, 1e-6, 1 - 1e-6)
    return np.asarray((colormap.map(steps) * 255).round(), np.uint8)


def _same(one: NDArray[np.uint8], other: NDArray[np.uint8]) -> bool:
    return one.shape == other.shape and bool(np.abs(one.astype(int) - other).max() <= 1)


def display_settings(state: Plain) -> DisplaySettings:
    """Return how an image layer is shown, from the state that napari hands to a writer."""
    given = state["colormap"]
    colormap = Colormap(**{key: value for key, value in given.items() if value is not None})
    return DisplaySettings(
        colormap=colormap.name,
        table=_table(colormap).tobytes().hex(),
        **{key: state[key] for key in ("contrast_limits", "gamma", "opacity", "blending")},
    )


def sampled_limits(level: Pixels, rgb: bool) -> tuple[tuple[float, float], tuple[float, float]]:
    """Return contrast limits and the range of the values, both from a bounded sample.

    The limits follow the medians of 3 × 3 pixels, which hot pixels do not move, and widen to take
    in the values that lie within half of that span beyond it.
    """
    parts = [np.asarray(level[window], np.float64) for window in _windows(level.shape, rgb)]
    parts = [part[..., :3] if rgb else part[..., None] for part in parts]
    values = _finite(np.concatenate([part.ravel() for part in parts]))
    if not values.size:
        return (0.0, 1.0), (0.0, 1.0)
    whole = _ordered(values.min(), values.max())
    medians = _finite(np.concatenate([_block_medians(part) for part in parts]))
    low, high = (medians.min(), medians.max()) if medians.size else whole
    if low == high:
        # Single photons on a dark background leave every median at the background.
        low, high = np.percentile(values, (0.1, 99.9))
    near = values[np.abs(values - (low + high) / 2) <= high - low]
    is_spread = near.size and near.min() < near.max()
    return (_ordered(near.min(), near.max()) if is_spread else whole), whole


def _windows(shape: tuple[int, ...], rgb: bool) -> list[tuple[int | slice, ...]]:
    *leading, height, width = shape[:-1] if rgb else shape
    spans = [
        [slice(None)]
        if length <= _WHOLE_SIDE
        else [slice(at, at + _WINDOW_SIDE) for at in (length * n // 8 for n in (2, 4, 6))]
        for length in (height, width)
    ]
    # Fewer planes of a large image hold as many values as all those of a small one.
    count = _SAMPLED_PLANES if height * width <= _WHOLE_SIDE**2 // 4 else 2
    # Every axis is walked from end to end at once, by way of the middle that napari opens on.
    shares = (0.5, 0.0, 1.0, 0.25, 0.75)[:count]
    planes = {tuple(math.floor(share * (n - 1)) for n in leading) for share in shares}
    return [(*plane, *window) for plane in planes for window in product(*spans)]


def _block_medians(part: NDArray[np.float64]) -> NDArray[np.float64]:
    rows, columns, colours = part.shape[0] // 3, part.shape[1] // 3, part.shape[2]
    blocks = part[: 3 * rows, : 3 * columns].reshape(rows, 3, columns, 3, colours)
    return np.sort(blocks.transpose(0, 2, 4, 1, 3).reshape(-1, 9))[:, 4]


def _finite(values: NDArray[np.float64]) -> NDArray[np.float64]:
    return values[np.isfinite(values)]


def _ordered(low: float, high: float) -> tuple[float, float]:
    """Return limits that differ, as napari demands, even for a constant image."""
    if low == high:
        low, high = min(low, 0), max(high, 0) if low else 1
    return float(low), float(high)

"""Cutting an array into tiles with halos."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

from ..ria.patches.matching import PLANE_REACH
from ..settings import Settings
from ..slices import Region, cut
from .layout import Layout

#: Pixels read around a tile. At this distance a cut changes the result by far less than its noise.
HALO = 48
#: The same around a tile under `_NARROW` pixels, such as a preview, where more costs too much.
NARROW_HALO = 32
_NARROW = 384
#: Planes read before and after a tile along the stack axis; as far as patches are matched.
STACK_HALO = PLANE_REACH
#: Channels that share their patch matches, and are therefore in memory together.
CHANNEL_GROUP = 4
#: Tiles start on multiples of this, so that their coarse levels line up with the whole plane's.
ALIGNMENT = 8

# A tile takes about 120 bytes a value while it is denoised, so these sizes bound the memory.
_EDGES = (768, 512, 384, 256, 192, 128)
_MOST_VALUES = 1_700_000
_STACK_DEPTH = 8


@dataclass(frozen=True)
class Tile:
    """A part of an array (`core`) and what is read to denoise it (`padded`)."""

    core: Region
    padded: Region


def tile_spans(layout: Layout, settings: Settings, region: Region) -> list[list[slice]]:
    """Return, for each axis, the spans of the tiles that cover `region`."""
    sizes = [1] * len(layout.shape)
    depth = 1
    if layout.channel is not None:
        sizes[layout.channel] = layout.channels
    if layout.stack is not None:
        sizes[layout.stack] = _STACK_DEPTH
        depth = min(layout.shape[layout.stack], _STACK_DEPTH + 2 * STACK_HALO)
    if settings.method == "global":
        sizes[layout.y], sizes[layout.x] = layout.plane
    else:
        depth *= min(layout.channels, CHANNEL_GROUP)
        fitting = (edge for edge in _EDGES if depth * (edge + 2 * HALO) ** 2 <= _MOST_VALUES)
        sizes[layout.y] = sizes[layout.x] = next(fitting, _EDGES[-1])
    spans = []
    for axis, (part, size) in enumerate(zip(region, sizes, strict=True)):
        halo = _halo(layout, settings, axis, size)
        # What fits into one padded tile is not worth cutting.
        size = size if part.stop - part.start > size + 2 * halo else part.stop
        spans.append(cut(part, size))
    return spans


def pad_span(layout: Layout, settings: Settings, axis: int, span: slice) -> slice:
    """Return what is read along `axis` for a tile that covers `span`."""
    halo = _halo(layout, settings, axis, span.stop - span.start)
    step = ALIGNMENT if axis in (layout.y, layout.x) else 1
    return slice(
        max(span.start - halo, 0) // step * step, min(span.stop + halo, layout.shape[axis])
    )


def pad_tile(layout: Layout, settings: Settings, core: Sequence[slice]) -> Tile:
    """Return the tile with this core."""
    padded = (pad_span(layout, settings, axis, span) for axis, span in enumerate(core))
    return Tile(tuple(core), tuple(padded))


def tiles_of(layout: Layout, settings: Settings, region: Region) -> list[Tile]:
    """Return the tiles that cover `region`."""
    spans = tile_spans(layout, settings, region)
    return [pad_tile(layout, settings, core) for core in product(*spans)]


def _halo(layout: Layout, settings: Settings, axis: int, span: int) -> int:
    if axis in (layout.y, layout.x):
        halo = HALO if span >= _NARROW else NARROW_HALO
        return layout.shape[axis] if settings.method == "global" else halo
    return STACK_HALO if axis == layout.stack else 0

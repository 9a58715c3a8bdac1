"""Cutting an array into tiles with halos."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..noise.ranges import cast_like
from ..settings import Settings
from ..slices import Region, cut
from .layout import Layout

#: Pixels read around a tile. At this distance a cut changes the result by far less than its noise.
HALO = 48
#: The same around a tile under `_NARROW` pixels, such as a preview, where more costs too much.
NARROW_HALO = 32
_NARROW = 384
#: The same along a stack axis, where the planes tell more than the surroundings do.
STACK_HALO = 24
#: The most planes along the stack axis that are factorised together. More gain little, and make a
#: lazy result slow to show.
WINDOW = 104
#: Successive windows share this many planes, over which one result fades into the next.
FADE = 8
#: The most channels that are factorised together.
JOINT_CHANNELS = 64
#: Tiles start on multiples of this, so that their coarse levels line up with the whole plane's.
ALIGNMENT = 8

# A tile takes about 120 bytes a value while it is denoised, so these sizes bound the memory.
_EDGES = (768, 512, 384, 256, 192, 160, 128)
_MOST_VALUES = 1_700_000
# Many planes or channels take less each, since only a few components are denoised at a time.
_FEW = 4
_MOST_JOINT_VALUES = 4_800_000


@dataclass(frozen=True)
class Tile:
    """A part of an array (`core`) and what is read to denoise it (`padded`)."""

    core: Region
    padded: Region


def tile_spans(
    layout: Layout, settings: Settings, region: Region
) -> list[list[tuple[slice, slice]]]:
    """Return, for each axis, the spans of the tiles that cover `region`, and what is read for each.

    Along the stack axis the spans overlap; see `fade`.
    """
    sizes = [1] * len(layout.shape)
    depth = min(layout.channels, JOINT_CHANNELS)
    if layout.channel is not None:
        sizes[layout.channel] = layout.channels
    if layout.stack is not None:
        depth = max(depth, min(layout.shape[layout.stack], WINDOW) * _most_slices(layout))
    most = _MOST_VALUES if depth <= _FEW else _MOST_JOINT_VALUES
    if settings.method == "global" or (depth > _FEW and depth * math.prod(layout.plane) <= most):
        sizes[layout.y], sizes[layout.x] = layout.plane
    else:
        fitting = (
            edge for edge in _EDGES if depth * (edge + 2 * _plane_halo(layout, edge)) ** 2 <= most
        )
        sizes[layout.y] = sizes[layout.x] = next(fitting, _EDGES[-1])
    spans = []
    for axis, (part, size) in enumerate(zip(region, sizes, strict=True)):
        if axis in (layout.stack, layout.depth):
            reads = _windows(layout, axis, part)
            cores = [slice(max(w.start, part.start), min(w.stop, part.stop)) for w in reads]
        else:
            halo = _halo(layout, settings, axis, size)
            # What fits into one padded tile is not worth cutting.
            cores = cut(part, size if part.stop - part.start > size + 2 * halo else part.stop)
            reads = [_pad_span(layout, settings, axis, core) for core in cores]
        spans.append(list(zip(cores, reads, strict=True)))
    return spans


def pad_region(layout: Layout, settings: Settings, region: Sequence[slice]) -> Region:
    """Return all that is read to denoise `region`."""
    return tuple(_pad_span(layout, settings, axis, span) for axis, span in enumerate(region))


def tile_of(spans: Iterable[tuple[slice, slice]]) -> Tile:
    """Return the tile with one of `tile_spans` along each axis."""
    return Tile(*zip(*spans, strict=True))


def tiles_of(layout: Layout, settings: Settings, region: Region) -> list[Tile]:
    """Return the tiles that cover `region`; a window of the stack comes after the one before it."""
    return [tile_of(spans) for spans in product(*tile_spans(layout, settings, region))]


def fade(earlier: NDArray[Any], later: NDArray[Any], axis: int, skipped: int = 0) -> NDArray[Any]:
    """Blend two results for the planes that their windows share, less the first `skipped`."""
    if later.dtype == bool:
        return later
    steps = np.arange(later.shape[axis]) + skipped + 1
    weights = np.expand_dims(
        steps / (FADE + 1), [a for a in range(later.ndim) if a != axis % later.ndim]
    )
    with np.errstate(invalid="ignore"):
        blend = cast_like(earlier + weights * np.subtract(later, earlier, dtype=float), later.dtype)
    # Pixels that were copied stay exactly as they are.
    return np.where(earlier == later, later, blend)


def _most_slices(layout: Layout) -> int:
    """Return how many slices in depth fill a window. A long movie has enough planes without."""
    if layout.stack is None or layout.depth is None:
        return 1
    return min(max(WINDOW // layout.shape[layout.stack], 1), layout.shape[layout.depth])


def _windows(layout: Layout, axis: int, part: slice) -> list[slice]:
    """Return those of the equal windows along the stack or the depth that reach into `part`."""
    length = layout.shape[axis]
    size, shared = (WINDOW, FADE) if axis == layout.stack else (_most_slices(layout), 0)
    count = max(-(-(length - shared) // (size - shared)), 1)
    starts = [index * (length - shared) // count for index in range(count + 1)]
    windows = [slice(start, stop + shared) for start, stop in pairwise(starts)]
    return [one for one in windows if one.start < part.stop and one.stop > part.start]


def _pad_span(layout: Layout, settings: Settings, axis: int, span: slice) -> slice:
    if axis in (layout.stack, layout.depth):
        windows = _windows(layout, axis, span)
        return slice(windows[0].start, windows[-1].stop)
    halo = _halo(layout, settings, axis, span.stop - span.start)
    step = ALIGNMENT if axis in (layout.y, layout.x) else 1
    return slice(
        max(span.start - halo, 0) // step * step, min(span.stop + halo, layout.shape[axis])
    )


def _halo(layout: Layout, settings: Settings, axis: int, span: int) -> int:
    if axis not in (layout.y, layout.x):
        return 0
    return layout.shape[axis] if settings.method == "global" else _plane_halo(layout, span)


def _plane_halo(layout: Layout, span: int) -> int:
    if layout.stack is not None and layout.shape[layout.stack] * _most_slices(layout) > _FEW:
        return STACK_HALO
    return HALO if span >= _NARROW else NARROW_HALO

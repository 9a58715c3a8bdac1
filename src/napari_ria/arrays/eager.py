"""Denoising tile after tile into arrays in memory."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..checks import Pixels
from ..progress import Progress, part_of
from ..slices import Region, shape_of, within
from .blocks import denoise_block
from .plan import Plan
from .tiles import FADE, Tile, fade, tiles_of


def denoise_region(
    image: Pixels, region: Region, plan: Plan, progress: Progress | None = None
) -> tuple[dict[str, NDArray[Any]], list[int]]:
    """Return the arrays that `denoise_block` gives, for all of `region`, and the ranks used."""
    report = part_of(progress, 0, 1)
    shape = shape_of(region)
    tiles = tiles_of(plan.layout, plan.settings, region)
    found: dict[str, NDArray[Any]] = {}
    ranks: list[int] = []
    for index, tile in enumerate(tiles):
        step = part_of(report, index / len(tiles), 1 / len(tiles))
        step(0.0)
        arrays, used = denoise_tile(image, tile, plan, step)
        ranks += used
        place: Any = (..., *within(tile.core, region))
        for name, array in arrays.items():
            if name not in found:
                found[name] = np.empty(array.shape[: -len(shape)] + shape, array.dtype)
            if plan.layout.stack is not None:
                array = _faded_in(found[name][place], array, tile, plan.layout.stack)
            found[name][place] = array
    report(1.0)
    return found, ranks


def denoise_tile(
    image: Pixels, tile: Tile, plan: Plan, progress: Progress
) -> tuple[dict[str, NDArray[Any]], list[int]]:
    """Read one tile, and return what `denoise_block` gives for it."""
    mask = None if plan.mask is None else np.asarray(plan.mask[tile.padded])
    return denoise_block(np.asarray(image[tile.padded]), mask, tile, plan, progress)


def _faded_in(earlier: NDArray[Any], array: NDArray[Any], tile: Tile, stack: int) -> NDArray[Any]:
    """Blend the first planes of a window's result with those that the window before left."""
    core, window = tile.core[stack], tile.padded[stack]
    skipped, axis = core.start - window.start, stack - len(tile.core)
    if not window.start or skipped >= FADE:
        return array
    shared: Any = (..., slice(FADE - skipped), *[slice(None)] * (-axis - 1))
    array = array.copy()
    array[shared] = fade(earlier[shared], array[shared], axis, skipped)
    return array

"""The coarser levels of a result, which must not stay those of the noisy input."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..noise.ranges import cast_like
from .scratch import STEP_BYTES, Scratch, steps_within, windows


def shrink(image: Any, shape: Sequence[int], scratch: Scratch) -> Any:
    """Return `image` reduced to `shape`, each pixel the mean of the block that it covers."""
    edges = [_edges(old, new) for old, new in zip(image.shape, shape, strict=True)]
    level = scratch.zeros(shape, image.dtype)
    size = STEP_BYTES // 8 * math.prod(shape) // math.prod(image.shape)
    for window in windows(shape, steps_within(shape, size)):
        scratch.checkpoint()
        cuts = [edge[part.start : part.stop + 1] for edge, part in zip(edges, window, strict=True)]
        block = image[tuple(slice(int(cut[0]), int(cut[-1])) for cut in cuts)].astype(np.float64)
        for axis, cut in enumerate(cuts):
            counts = np.diff(cut).reshape(-1, *[1] * (block.ndim - axis - 1))
            with np.errstate(invalid="ignore"):
                block = np.add.reduceat(block, cut[:-1] - cut[0], axis) / counts
        level[window] = cast_like(block, image.dtype)
    return level


def _edges(old: int, new: int) -> NDArray[np.int64]:
    if new > old:
        raise ValueError(f"a level of its pyramid is larger than the one before ({new} > {old})")
    factor = round(old / new)
    # Writers round an odd length up or down; either way their blocks keep a whole factor.
    if abs(old / factor - new) < 1:
        return np.minimum(np.arange(new + 1) * factor, old)
    return np.arange(new + 1) * old // new

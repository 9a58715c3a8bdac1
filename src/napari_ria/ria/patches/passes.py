"""One pass over a tile: match patches on a guide, then fit their groups."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ...kernels.blurs import blur
from ...kernels.functions import Floats
from ...kernels.memory import aligned
from ...kernels.parts import by_pixels
from ...kernels.threads import in_parallel, in_strips
from .groups import TAPER, Images, fit_groups, thread_workspace
from .matching import PATCH, SMALLEST, WINDOW, match_patches

# Rows of reference patches that one thread takes at a time.
_STRIP = 64
# A sparse grid leaves some pixels out of every group, so the pilot joins the fits with this weight.
_PILOT_WEIGHT = 0.05
# There, it is kept within this many deviations of a good pixel.
_REACH = 2.0
# Spreads the weight at a patch's middle over its pixels.
_FOOTPRINT = np.pad(TAPER, (1, 0))


@dataclass(frozen=True)
class Pass:
    """How a pass works.

    Reference patches lie `stride` pixels apart, and each heads a group of `size`. The components
    take `sweeps` sweeps. `steps` is 0 to shrink a noisy source, or the steps of the refit that
    starts from a pilot.
    """

    stride: int
    size: int
    sweeps: int
    steps: int


def run_pass(
    plan: Pass, guide: Floats, images: Images, phase: tuple[int, int], rank: int
) -> Floats:
    """Return the estimate. `phase` is a point of the grid of reference patches."""
    shape = guide.shape[1:]
    guide = _padded(guide)
    pilot, noise, values, weights = images
    images = Images(_padded(pilot), _padded(noise), _padded(values), _padded(weights, "constant"))
    _, depth, height, width = guide.shape
    rows, columns = (
        _grid(n, plan.stride, at) for n, at in zip((height, width), phase, strict=True)
    )

    def fit_strip(ys: NDArray[np.intp]) -> tuple[int, Floats]:
        corners = (np.arange(depth)[:, None, None] * height + ys[:, None]) * width + columns
        matches = np.empty((corners.size, plan.size), np.int32)
        distances = aligned(WINDOW**2)
        match_patches(guide, corners.ravel().astype(np.int32), distances, matches)
        top, last = np.clip(ys[[0, -1]] - WINDOW // 2, 0, height - SMALLEST).tolist()
        found = np.zeros((2, depth, last + SMALLEST - top, width), np.float32)
        space = thread_workspace(plan.size)
        fit_groups(images, matches, rank, plan.sweeps, plan.steps, top, found[0], found[1], space)
        return top, found

    strips = in_parallel(fit_strip, np.array_split(rows, max(height // _STRIP, 2)))
    totals = np.empty((2, depth, height, width), np.float32)

    def add_up(first: int, stop: int) -> None:
        own = Images(*(planes[:, first:stop] for planes in images))
        start = _within_reach(own) if plan.steps else own.pilot
        np.multiply(start, _PILOT_WEIGHT, out=totals[0, :, first:stop])
        totals[1, :, first:stop] = 0
        for top, found in strips:
            if (begin := max(top, first)) < (end := min(top + found.shape[2], stop)):
                totals[:, :, begin:end] += found[:, :, begin - top : end - top]

    in_strips(add_up, totals.shape[1:])
    counts = blur(totals[1], _FOOTPRINT)
    estimate = by_pixels(lambda sums, count: sums / (count + _PILOT_WEIGHT), totals[0], counts)
    return estimate[:, : shape[1], : shape[2]]


def _within_reach(images: Images) -> Floats:
    """Return the pilot, moved towards the data where it is too far off: in bright, fine detail."""
    rest = images.values - images.pilot
    return images.values - rest * (_REACH**2 / np.maximum(images.weights * rest * rest, _REACH**2))


def _grid(length: int, stride: int, phase: int) -> NDArray[np.intp]:
    """Return where reference patches start; both edges have one."""
    return np.unique([0, *range(phase % stride, length - PATCH, stride), length - PATCH])


def _padded(planes: Floats, mode: Literal["edge", "constant"] = "edge") -> Floats:
    """Return `planes` as the kernels need them: contiguous, and no smaller than a search window."""
    missing = [(0, max(SMALLEST - length, 0)) for length in planes.shape[-2:]]
    if any(after for _, after in missing):
        planes = np.pad(planes, [(0, 0)] * (planes.ndim - 2) + missing, mode)
    return np.ascontiguousarray(planes, np.float32)

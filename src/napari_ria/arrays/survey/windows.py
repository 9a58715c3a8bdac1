"""Where an array of any size is sampled."""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...checks import Pixels, is_lazy
from ...slices import Region
from ..layout import Layout

#: A quarter of a million pixels fix a noise level to a percent; more would only cost time.
SAMPLE_PIXELS = 512 * 512
# Small windows spread the sample over planes and places; a lazy array reads few chunks for them.
_WINDOW = 128
_MOST_WINDOWS = 64
# Along a stack axis, a window is read through a run of this many planes.
_RUN = 8
# Windows that show nothing (blank planes, the empty part of a slide) are replaced, this often.
_ATTEMPTS = 4
# Steps of the R3 low-discrepancy sequence, which fills (plane, y, x) evenly at any length.
_STEPS = 1.2207440846 ** -np.arange(1.0, 4.0)


def sample_windows(layout: Layout) -> list[list[tuple[tuple[int, int, int], Region, int]]]:
    """Return batches of windows of one size: the first is the sample, the others its reserve.

    Each comes with the number of its plane, its top and its left; and with the index of that plane
    in its run along the stack axis.
    """
    height, width = layout.plane
    outer, planes = layout.outer, layout.planes
    lengths = [layout.shape[axis] for axis in outer]
    tall, wide = height, width
    if planes * height * width > SAMPLE_PIXELS:
        tall = min(height, max(_WINDOW, _WINDOW**2 // width))
        wide = min(width, max(_WINDOW, _WINDOW**2 // height))
    grid = planes, -(-height // tall), -(-width // wide)
    count = min(max(SAMPLE_PIXELS // (tall * wide), 1), _MOST_WINDOWS)
    points = (0.5 + np.arange(4 * _ATTEMPTS * count)[:, None] * _STEPS) % 1
    cells = dict.fromkeys(map(tuple, (points * grid).astype(int).tolist()))
    if math.prod(grid) <= _ATTEMPTS * count:
        cells |= dict.fromkeys(product(*map(range, grid)))
    boxes = []
    for plane, row, column in list(cells)[: _ATTEMPTS * count]:
        box = [slice(None)] * len(layout.shape)
        for axis, index in zip(outer, np.unravel_index(plane, lengths or 1), strict=False):
            box[axis] = slice(int(index), int(index) + 1)
        top, left = min(row * tall, height - tall), min(column * wide, width - wide)
        box[layout.y], box[layout.x] = slice(top, top + tall), slice(left, left + wide)
        own = 0
        if layout.stack is not None:
            at = box[layout.stack].start
            first = max(min(at, layout.shape[layout.stack] - _RUN), 0)
            box[layout.stack], own = slice(first, first + _RUN), at - first
        boxes.append(((plane, top, left), tuple(box), own))
    return [boxes[first : first + count] for first in range(0, len(boxes), count)]


def read_boxes(image: Pixels, boxes: Sequence[Region]) -> list[NDArray[Any]]:
    """Return these parts of an array, with each chunk of a lazy one read once."""
    if is_lazy(image) and hasattr(image, "dask"):
        import dask

        # Copies, so that a window does not hold on to the whole chunk that it came from.
        return list(dask.base.compute(*(image[box].map_blocks(np.copy) for box in boxes)))
    return [np.asarray(image[box]) for box in boxes]

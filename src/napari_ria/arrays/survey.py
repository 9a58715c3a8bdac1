"""Estimating the noise of an array of any size from a sample of it."""

import math
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..checks import is_lazy
from ..noise.estimation.channel import estimate_channel
from ..noise.model import NoiseModel
from ..noise.ranges import varies
from ..ria.compiling import prepare_kernels
from ..slices import Region
from .layout import Layout

# A quarter of a million pixels fix a noise level to a percent; more would only cost time.
_SAMPLE_PIXELS = 512 * 512
# Small windows spread the sample over planes and places; a lazy array reads few chunks for them.
_WINDOW = 128
_MOST_WINDOWS = 64
# Windows that show nothing (blank planes, the empty part of a slide) are replaced, this often.
_ATTEMPTS = 4
# Steps of the R3 low-discrepancy sequence, which fills (plane, y, x) evenly at any length.
_STEPS = 1.2207440846 ** -np.arange(1.0, 4.0)


def survey_noise(image: Any, layout: Layout) -> NoiseModel:
    """Return one model for each channel, the same whether `image` is lazy or in memory."""
    prepare_kernels()
    layout = Layout.of(layout.shape, layout.channel)
    kept: list[list[NDArray[Any]]] = [[] for _ in range(layout.channels)]
    batches = _windows(layout)
    for batch in batches:
        for block in _read(image, batch):
            for windows, (values,) in zip(kept, layout.to_volume(block), strict=True):
                if not windows or varies(values):
                    windows.append(values)
                    if len(windows) == 2 and not varies(windows[0]):
                        del windows[0]
        if min(map(len, kept)) > len(batches[0]) // 2:
            break
    samples = [np.stack(windows[: len(batches[0])]) for windows in kept]
    return NoiseModel.of_channels([estimate_channel(sample) for sample in samples])


def _windows(layout: Layout) -> list[list[Region]]:
    """Return batches of windows of one size: the first is the sample, the others its reserve."""
    height, width = layout.plane
    outer = [a for a in range(len(layout.shape)) if a not in (layout.channel, layout.y, layout.x)]
    lengths = [layout.shape[axis] for axis in outer]
    planes = math.prod(lengths)
    tall, wide = height, width
    if planes * height * width > _SAMPLE_PIXELS:
        tall = min(height, max(_WINDOW, _WINDOW**2 // width))
        wide = min(width, max(_WINDOW, _WINDOW**2 // height))
    grid = planes, -(-height // tall), -(-width // wide)
    count = min(max(_SAMPLE_PIXELS // (tall * wide), 1), _MOST_WINDOWS)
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
        boxes.append(tuple(box))
    return [boxes[first : first + count] for first in range(0, len(boxes), count)]


def _read(image: Any, boxes: list[Region]) -> list[NDArray[Any]]:
    if is_lazy(image) and hasattr(image, "dask"):
        import dask

        # Copies, so that a window does not hold on to the whole chunk that it came from.
        return list(dask.base.compute(*(image[box].map_blocks(np.copy) for box in boxes)))
    return [np.asarray(image[box]) for box in boxes]


class Survey:
    """A sample of an image, from which its noise is estimated and checked."""

    def __init__(self, image: Any, layout: Layout, mask: Any) -> None:
        self._image, self._layout = image, layout

    def estimate(self) -> NoiseModel:
        return survey_noise(self._image, self._layout)

    def check(self, noise: NoiseModel) -> tuple[str, ...]:
        ratio = noise.deviation(100) / (self.estimate().deviation(100) + 1e-9)
        return ("The model has far more noise than the image shows.",) if ratio > 3 else ()

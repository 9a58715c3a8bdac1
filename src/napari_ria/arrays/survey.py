"""Estimating the noise of an array of any size from a sample of it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..checks import is_lazy
from ..kernels.threads import one_blas_thread
from ..noise.diagnostics.self_check import SelfCheck
from ..noise.model import NoiseModel
from ..noise.no_data import find_data
from ..noise.ranges import varies
from ..noise.sample import Sample
from ..ria.compiling import prepare_kernels
from ..ria.patches.holdout import fit_halves
from ..slices import Region
from .layout import Layout
from .repeats import Repeats

# A quarter of a million pixels fix a noise level to a percent; more would only cost time.
_SAMPLE_PIXELS = 512 * 512
# Small windows spread the sample over planes and places; a lazy array reads few chunks for them.
_WINDOW = 128
_MOST_WINDOWS = 64
# Windows that show nothing (blank planes, the empty part of a slide) are replaced, this often.
_ATTEMPTS = 4
# Steps of the R3 low-discrepancy sequence, which fills (plane, y, x) evenly at any length.
_STEPS = 1.2207440846 ** -np.arange(1.0, 4.0)


class Survey:
    """A sample of an image, from which its noise is estimated and checked.

    The sample is the same whether the image is lazy or in memory. It is read when first needed.
    With `alpha`, the last channel is an opacity and is left out.
    """

    def __init__(self, image: Any, layout: Layout, mask: Any = None, alpha: bool = False) -> None:
        self._image, self._mask = image, mask
        self._layout = replace(layout, stack=None)
        self._colours = layout.channels - alpha
        self._kept_checkers: list[SelfCheck] | None = None

    @one_blas_thread()
    def estimate(self) -> NoiseModel:
        """Return one model for each channel but the opacity."""
        return NoiseModel.of_channels([self_check.corrected() for self_check in self._self_checks])

    @one_blas_thread()
    def check(self, noise: NoiseModel) -> tuple[str, ...]:
        """Return what speaks against `noise`, with the channels that each sentence is about."""
        channels: dict[str, list[str]] = {}
        for index, self_check in enumerate(self._self_checks):
            for warning in self_check.warnings(noise.channel(index)):
                channels.setdefault(warning, []).append(str(index))
        return tuple(
            warning
            if len(which) == self._colours
            else f"Channel{'s' * (len(which) > 1)} {', '.join(which)}: {warning}"
            for warning, which in channels.items()
        )

    @property
    def _self_checks(self) -> list[SelfCheck]:
        if self._kept_checkers is None:
            prepare_kernels()
            self._kept_checkers = [SelfCheck(sample, fit_halves) for sample in self._samples()]
        return self._kept_checkers

    def _samples(self) -> list[Sample]:
        layout = self._layout
        kept: list[list[tuple[Any, ...]]] = [[] for _ in range(self._colours)]
        spare: dict[int, tuple[Any, ...]] = {}
        batches = _windows(layout)
        for batch in batches:
            places, boxes = zip(*batch, strict=True)
            masks = [None] * len(batch) if self._mask is None else _read(self._mask, boxes)
            for place, block, mask in zip(places, _read(self._image, boxes), masks, strict=True):
                volume = layout.to_volume(block)
                present = find_data(volume, None if mask is None else layout.to_volume(mask))
                volume, present = volume[: self._colours], present[: self._colours]
                for channel, ((values,), (known,)) in enumerate(zip(volume, present, strict=True)):
                    spare.setdefault(channel, (values, known, place))
                    if varies(values if known.all() else values[known]):
                        kept[channel].append((values, known, place))
            if min(map(len, kept)) > len(batches[0]) // 2:
                break
        chosen = [pieces[: len(batches[0])] or [spare[at]] for at, pieces in enumerate(kept)]
        return [self._joined(*zip(*pieces, strict=True)) for pieces in chosen]

    def _joined(
        self, values: Sequence[NDArray[Any]], present: Sequence[NDArray[Any]], places: Sequence[Any]
    ) -> Sample:
        """Return windows as one sample, without the lines that are copies."""
        found = [Repeats.find(*pair) for pair in zip(values, present, strict=True)]
        kept = {index: repeats for index, repeats in enumerate(found) if repeats}
        if 2 * len(kept) <= len(found):
            return Sample(np.stack(values), np.stack(present), np.array(places), self._layout.plane)
        height, width = np.min([(r.rows.sum(), r.columns.sum()) for r in kept.values()], axis=0)
        small, known = (
            np.stack(
                [repeats.drop(arrays[index])[:height, :width] for index, repeats in kept.items()]
            )
            for arrays in (values, present)
        )
        zoom = next(iter(kept.values())).zoom
        return Sample(small, known, np.array(places)[list(kept)], self._layout.plane, zoom)


def _windows(layout: Layout) -> list[list[tuple[tuple[int, int, int], Region]]]:
    """Return batches of windows of one size: the first is the sample, the others its reserve.

    Each comes with the number of its plane, its top and its left.
    """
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
        boxes.append(((plane, top, left), tuple(box)))
    return [boxes[first : first + count] for first in range(0, len(boxes), count)]


def _read(image: Any, boxes: Sequence[Region]) -> list[NDArray[Any]]:
    if is_lazy(image) and hasattr(image, "dask"):
        import dask

        # Copies, so that a window does not hold on to the whole chunk that it came from.
        return list(dask.base.compute(*(image[box].map_blocks(np.copy) for box in boxes)))
    return [np.asarray(image[box]) for box in boxes]

"""Estimating the noise of an array of any size from a sample of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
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
from .repeats import Repeats, fresh_planes

# A quarter of a million pixels fix a noise level to a percent; more would only cost time.
_SAMPLE_PIXELS = 512 * 512
# Small windows spread the sample over planes and places; a lazy array reads few chunks for them.
_WINDOW = 128
_MOST_WINDOWS = 64
# Along a stack of at least this many planes, a window is read through a run of planes. The runs of
# windows with this many pixels in all fix the noise that planes share to half a percent.
_FEWEST_PLANES, _RUN = 4, 8
_RUN_PIXELS = 2**17
# Windows that show nothing (blank planes, the empty part of a slide) are replaced, this often.
_ATTEMPTS = 4
# Steps of the R3 low-discrepancy sequence, which fills (plane, y, x) evenly at any length.
_STEPS = 1.2207440846 ** -np.arange(1.0, 4.0)


@dataclass(frozen=True)
class _Window:
    """One channel at a `place` (plane, top, left), through a run of planes; that one is `own`."""

    values: NDArray[Any]
    present: NDArray[np.bool_]
    own: int
    place: tuple[int, int, int]

    def plane(self, at: Any) -> tuple[NDArray[Any], NDArray[np.bool_]]:
        return self.values[at], self.present[at]

    def varies(self, at: int) -> bool:
        values, known = self.plane(at)
        return varies(values if known.all() else values[known])

    def distinct(self) -> list[int]:
        """Return the planes that are neither blank nor a copy of the one before."""
        fresh = fresh_planes(self.values[None], self.present[None])
        return [at for at in np.flatnonzero(fresh).tolist() if self.varies(at)]

    def neighbour(self, distinct: list[int]) -> int:
        """Return the nearest of those planes that is no copy of the own one, or else that one."""
        later, earlier = (
            [at for at in distinct if at > self.own],
            [at for at in distinct if at <= self.own],
        )
        return later[0] if later else earlier[-2] if len(earlier) > 1 else self.own


class Survey:
    """A sample of an image, from which its noise is estimated and checked.

    The sample is the same whether the image is lazy or in memory. It is read when first needed.
    With `alpha`, the last channel is an opacity and is left out.
    """

    def __init__(self, image: Any, layout: Layout, mask: Any = None, alpha: bool = False) -> None:
        self._image, self._mask = image, mask
        axes = [axis for axis in layout.outer if layout.shape[axis] > 1]
        # If no axis is named, the longest shows the noise as well as any.
        axis = max(axes, key=layout.shape.__getitem__, default=None)
        self._is_stacked = layout.stack is not None
        self._knows_axis = self._is_stacked or len(axes) == 1
        axis = layout.stack if self._is_stacked else axis
        has_runs = axis is not None and layout.shape[axis] >= _FEWEST_PLANES
        # Reading further large planes is slow, and worth it only if they are denoised together.
        has_runs &= self._is_stacked or math.prod(layout.plane) <= _SAMPLE_PIXELS
        self._layout = replace(layout, stack=axis if has_runs else None)
        self._colours = layout.channels - alpha
        self._kept_checkers: list[SelfCheck] | None = None

    @one_blas_thread()
    def estimate(self) -> NoiseModel:
        """Return one model for each channel but the opacity."""
        models = [self_check.corrected() for self_check in self._self_checks]
        if not self._knows_axis:
            models = [replace(model, lag_correlation=()) for model in models]
        return NoiseModel.of_channels(models)

    @one_blas_thread()
    def check(self, noise: NoiseModel) -> tuple[str, ...]:
        """Return what speaks against `noise`, with the channels that each sentence is about."""
        channels: dict[str, list[str]] = {}
        for index, self_check in enumerate(self._self_checks):
            for warning in self_check.warnings(noise.channel(index), self._is_stacked):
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
        kept: list[list[_Window]] = [[] for _ in range(self._colours)]
        spare: dict[int, _Window] = {}
        batches = _windows(layout)
        for batch in batches:
            places, boxes, owns = zip(*batch, strict=True)
            masks = [None] * len(batch) if self._mask is None else _read(self._mask, boxes)
            blocks = _read(self._image, boxes)
            for place, own, block, mask in zip(places, owns, blocks, masks, strict=True):
                volume = layout.to_volume(block)
                present = find_data(volume, None if mask is None else layout.to_volume(mask))
                for channel in range(self._colours):
                    window = _Window(volume[channel], present[channel], own, place)
                    spare.setdefault(channel, window)
                    if window.varies(own):
                        kept[channel].append(window)
            if min(map(len, kept)) > len(batches[0]) // 2:
                break
        chosen = [pieces[: len(batches[0])] or [spare[at]] for at, pieces in enumerate(kept)]
        return [self._joined(windows) for windows in chosen]

    def _joined(self, windows: Sequence[_Window]) -> Sample:
        """Return windows as one sample, without the lines and planes that are copies."""
        plane, places = self._layout.plane, np.array([one.place for one in windows])
        values, present = map(np.stack, zip(*(one.plane(one.own) for one in windows), strict=True))
        found = [
            Repeats.find(*pair)
            for pair in zip(values[:, None, None], present[:, None, None], strict=True)
        ]
        kept = {index: repeats for index, repeats in enumerate(found) if repeats}
        if 2 * len(kept) > len(found):
            height, width = np.min([(r.rows.sum(), r.columns.sum()) for r in kept.values()], axis=0)
            small, known = (
                np.stack(
                    [one.in_plane(arrays[index])[:height, :width] for index, one in kept.items()]
                )
                for arrays in (values, present)
            )
            return Sample(small, known, places[list(kept)], plane, next(iter(kept.values())).zoom)
        distinct = [one.distinct() for one in windows]
        if (length := int(np.median(list(map(len, distinct))))) < 2:
            return Sample(values, present, places, plane)
        long = [
            (one, at[:length])
            for one, at in zip(windows, distinct, strict=True)
            if len(at) >= length
        ]
        runs = [one.plane(at) for one, at in long[: max(_RUN_PIXELS // values[0].size, 1)]]
        others = [one.plane(one.neighbour(at)) for one, at in zip(windows, distinct, strict=True)]
        more, known = map(np.stack, zip(*others, strict=True))
        return Sample(
            np.concatenate([values, more]),
            np.concatenate([present, known]),
            # The second half gets plane numbers of its own.
            np.concatenate([places, places + np.array([self._layout.planes, 0, 0])]),
            plane,
            runs=(np.stack([run[0] for run in runs]), np.stack([run[1] for run in runs])),
        )


def _windows(layout: Layout) -> list[list[tuple[tuple[int, int, int], Region, int]]]:
    """Return batches of windows of one size: the first is the sample, the others its reserve.

    Each comes with the number of its plane, its top and its left; and with the index of that plane
    in its run along the stack axis.
    """
    height, width = layout.plane
    outer, planes = layout.outer, layout.planes
    lengths = [layout.shape[axis] for axis in outer]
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
        own = 0
        if layout.stack is not None:
            at = box[layout.stack].start
            first = max(min(at, layout.shape[layout.stack] - _RUN), 0)
            box[layout.stack], own = slice(first, first + _RUN), at - first
        boxes.append(((plane, top, left), tuple(box), own))
    return [boxes[first : first + count] for first in range(0, len(boxes), count)]


def _read(image: Any, boxes: Sequence[Region]) -> list[NDArray[Any]]:
    if is_lazy(image) and hasattr(image, "dask"):
        import dask

        # Copies, so that a window does not hold on to the whole chunk that it came from.
        return list(dask.base.compute(*(image[box].map_blocks(np.copy) for box in boxes)))
    return [np.asarray(image[box]) for box in boxes]

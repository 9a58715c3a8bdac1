"""Estimating the noise of an array of any size from a sample of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...checks import Pixels
from ...kernels.threads import one_blas_thread
from ...noise.calibration.sensor import Sensor
from ...noise.diagnostics.messages import Finding, about_channels
from ...noise.diagnostics.self_check import SelfCheck
from ...noise.model import NoiseModel
from ...noise.no_data import find_data
from ...noise.ranges import finite_extremes, varies
from ...noise.sample import Sample
from ...ria.compiling import prepare_kernels
from ...ria.patches.holdout import fit_halves
from ..layout import Layout
from ..mixtures import Mixtures
from ..repeats import Repeats, fresh_planes
from .calibration import Calibration
from .windows import SAMPLE_PIXELS, read_boxes, sample_windows

# A stack of at least this many planes is read through runs of planes. The runs of windows with this
# many pixels in all fix the noise that planes share to half a percent.
_FEWEST_PLANES = 4
_RUN_PIXELS = 2**17
# Planes that were filled in are sought in this many runs.
_TRIED_RUNS = 6


@dataclass(frozen=True)
class _Window:
    """One channel at a `place` (plane, top, left), through a run of planes; that one is `own`."""

    values: NDArray[Any]
    present: NDArray[np.bool_]
    own: int
    place: tuple[int, int, int]

    def plane(self, at: int | list[int]) -> tuple[NDArray[Any], NDArray[np.bool_]]:
        return self.values[at], self.present[at]

    def varies(self, at: int) -> bool:
        values, known = self.plane(at)
        return varies(values if known.all() else values[known])

    def evened(self, sensor: Sensor, ends: tuple[float, float]) -> "_Window":
        (_, top, left), (_, height, width) = self.place, self.values.shape
        own = sensor.part(np.s_[top : top + height, left : left + width])
        present = self.present & ~(own.noisy | own.broken | own.unlit)
        return replace(self, values=own.evened(self.values, ends), present=present)

    def distinct(self) -> list[int]:
        """Return the planes that are neither blank nor a copy of the one before."""
        fresh = fresh_planes(self.values[None], self.present[None])
        return [at for at in np.flatnonzero(fresh).tolist() if self.varies(at)]

    def is_interpolated(self) -> bool:
        """Tell whether some planes are mixtures of the others, which shows nothing of the noise."""
        return bool(Mixtures.find(*(one[None] for one in self.plane(self.distinct()))))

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
    With `alpha`, the last channel is an opacity and is left out. With `sensors`, the image is seen
    as an even camera would have recorded it.
    """

    def __init__(
        self,
        image: Pixels,
        layout: Layout,
        mask: Pixels | None,
        alpha: bool,
        sensors: tuple[Sensor, ...],
    ) -> None:
        self._image, self._mask, self._sensors = image, mask, sensors
        axes = [axis for axis in layout.outer if layout.shape[axis] > 1]
        # If no axis is named, the longest shows the noise as well as any.
        axis = max(axes, key=layout.shape.__getitem__, default=None)
        self._is_stacked = layout.stack is not None
        self._knows_axis = self._is_stacked or len(axes) == 1
        axis = layout.stack if self._is_stacked else axis
        has_runs = axis is not None and layout.shape[axis] >= _FEWEST_PLANES
        # Reading further large planes is slow, and worth it only if they are denoised together.
        has_runs &= self._is_stacked or math.prod(layout.plane) <= SAMPLE_PIXELS
        self._layout = replace(layout, stack=axis if has_runs else None)
        self._colours = layout.channels - alpha
        self._kept_windows: list[list[_Window]] | None = None
        self._kept_checkers: list[SelfCheck] | None = None

    def calibrate(self, calibration: Calibration) -> tuple[Sensor, ...]:
        """Return the sensor of each channel, and from now on see the image as an even one's."""
        prepare_kernels()
        windows = self._read()
        self._sensors = calibration.sensors(list(map(self._own_planes, windows)))
        self._kept_windows = self._evened(windows)
        return self._sensors

    @one_blas_thread()
    def estimate(self) -> NoiseModel:
        """Return one model for each channel but the opacity."""
        models = [self_check.estimate.model for self_check in self._self_checks]
        for at, windows in enumerate(self._windows):
            if _interpolated(windows):
                models[at] = replace(models[at], planes_differ=True)
        if not self._knows_axis:
            models = [replace(model, lag_correlation=()) for model in models]
        return NoiseModel.of_channels(models)

    @one_blas_thread()
    def check(self, noise: NoiseModel) -> tuple[Finding, ...]:
        """Return what speaks against `noise`, with the channels that each sentence is about."""
        checks = enumerate(self._self_checks)
        return about_channels(
            [one.warnings(noise.channel(at), self._is_stacked) for at, one in checks]
        )

    @property
    def _self_checks(self) -> list[SelfCheck]:
        if self._kept_checkers is None:
            prepare_kernels()
            self._kept_checkers = [
                SelfCheck(self._joined(one), fit_halves) for one in self._windows
            ]
        return self._kept_checkers

    @property
    def _windows(self) -> list[list[_Window]]:
        if self._kept_windows is None:
            self._kept_windows = self._evened(self._read()) if self._sensors else self._read()
        return self._kept_windows

    def _evened(self, channels: list[list[_Window]]) -> list[list[_Window]]:
        ends = [finite_extremes(self._own_planes(windows).data) for windows in channels]
        return [
            [one.evened(sensor, own) for one in windows]
            for windows, own, sensor in zip(channels, ends, self._sensors, strict=True)
        ]

    def _read(self) -> list[list[_Window]]:
        """Return the windows of each channel."""
        layout = self._layout
        kept: list[list[_Window]] = [[] for _ in range(self._colours)]
        spare: dict[int, _Window] = {}
        batches = sample_windows(layout)
        for batch in batches:
            places, boxes, owns = zip(*batch, strict=True)
            masks = [None] * len(batch) if self._mask is None else read_boxes(self._mask, boxes)
            blocks = read_boxes(self._image, boxes)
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
        return [pieces[: len(batches[0])] or [spare[at]] for at, pieces in enumerate(kept)]

    def _own_planes(self, windows: Sequence[_Window]) -> Sample:
        values, present = map(np.stack, zip(*(one.plane(one.own) for one in windows), strict=True))
        return Sample(values, present, np.array([one.place for one in windows]), self._layout.plane)

    def _joined(self, windows: Sequence[_Window]) -> Sample:
        """Return windows as one sample, without the lines and planes that are copies."""
        own = self._own_planes(windows)
        values, present, places, plane = own.values, own.present, own.places, own.plane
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
        if (length := int(np.median(list(map(len, distinct))))) < 2 or _interpolated(windows):
            return own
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


def _interpolated(windows: Sequence[_Window]) -> bool:
    return any(one.is_interpolated() for one in windows[:_TRIED_RUNS])

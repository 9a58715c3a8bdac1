"""Each object's intensities before and after denoising."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from skimage.measure import regionprops

from ...arrays.layout import Layout
from ...arrays.plan import plan_for
from ...checks import check_image
from ...image import Image, aligned_with
from ...noise.model import NoiseModel
from ...noise.spectrum import resampled
from ...pipeline import carry_out
from ...progress import Progress, part_of
from ...result import Result
from ...settings import Settings
from ...slices import Region, shape_of, size_of, within
from ..limit.detection import SPOT_WIDTH, check_width, limit_of
from ..limit.limits import KEPT, DetectionLimit
from ..limit.parts import model_within
from ..limit.summary import channel_names
from ..scores.inputs import in_order_of
from ..tables import Table

#: The values of one channel of a plane or a volume, which are held in memory as floats.
VALUE_LIMIT = 2**27

_MEASURES = (
    *("pixels", "background", "raw_mean", "denoised_mean", "raw_sum", "denoised_sum"),
    *("raw_peak", "denoised_peak", "change", "expected_change", "under_limit"),
)
# The background is read this far from an object, in pixels.
_NEAR, _FAR = 2, 5
# A raw pixel that lies further from the result, in deviations of the noise, is an impulse.
_IMPULSE = 5.0


def measure_objects(
    image: Any,
    labels: Any,
    *,
    result: Any = None,
    spot_width: float = SPOT_WIDTH,
    mask: Any = None,
    dark: Any = None,
    flat: Any = None,
    progress: Progress | None = None,
    **options: Any,
) -> Table:
    """Measure each labelled object in `image` and in its result.

    Parameters
    ----------
    image, mask, dark, flat, progress, **options
        As for `denoise`.
    labels
        Whole numbers that are 0 outside the objects, in the shape of the image, of one channel or
        of a plane. Objects reach through the last axis before the plane if the labels have it,
        unless it is time.
    result
        What `denoise` gave with these options, if it is at hand.
    spot_width
        As for `detection_limit`.

    Returns
    -------
    Table
        A row for each object, channel and place along the other axes. `change` is the denoised
        sum minus the raw one, and `expected_change` is the standard deviation that noise gives the
        raw sum. `under_limit` tells that the object is fainter than a spot at the detection limit.

    Examples
    --------
    >>> labels = np.zeros((128, 128), int)
    >>> labels[20:30, 20:30], labels[80:83, 80:83] = 1, 2
    >>> photons = np.random.default_rng(0).poisson(np.choose(labels, [10, 60, 11]))
    >>> measure_objects(photons, labels)["under_limit"]
    [False, True]
    """
    source, settings, width = Image.of(image), Settings(**options), check_width(spot_width)
    labels = checked_labels(aligned_with(image, labels), Layout.choose(source, settings))
    if result is not None:
        result = check_image(in_order_of(image, result), "result")
        if result.shape != source.shape:
            raise ValueError(f"result must have the shape {source.shape}, not {result.shape}")
    plan = plan_for(source, settings, aligned_with(image, mask), dark, flat, check=False)
    if result is None:
        result = carry_out(source, plan, progress=part_of(progress, 0, 0.5)).pixels
    limit = limit_of(source, plan, width, progress=part_of(progress, 0.5, 0.3))
    made = Result(source, result, plan.layout.check_region(None), plan)
    return objects_in(made, labels, limit, part_of(progress, 0.8, 0.2))


def checked_labels(labels: Any, layout: Layout) -> Any:
    """Return `labels` with all the image's axes, one long where they lack one."""
    labels = labels if hasattr(labels, "shape") else np.asarray(labels)
    try:
        layout.check_mask(labels)
    except (ValueError, TypeError) as error:
        raise type(error)(str(error).replace("mask must", "labels must")) from None
    axes = range(len(layout.shape))
    every = axes, [axis for axis in axes if axis != layout.channel], (layout.y, layout.x)
    kept = next(one for one in every if len(one) == len(labels.shape))
    if hasattr(labels, "chunks"):
        import dask.array as da

        labels = da.asarray(labels)
    return labels[tuple(slice(None) if axis in kept else None for axis in axes)]


def objects_in(
    result: Result, labels: Any, limit: DetectionLimit, progress: Progress | None = None
) -> Table:
    """Return the table of a result; `labels` are those of its source, from `checked_labels`."""
    layout, source, names = result.plan.layout, result.source, channel_names(result)
    last = layout.outer[-1:]
    depth = [axis for axis in last if labels.shape[axis] > 1 and source.axes[axis] != "T"]
    steps, space = (
        [axis for axis in layout.outer if axis not in depth],
        [*depth, layout.y, layout.x],
    )
    if (size := size_of(tuple(result.region[axis] for axis in space))) > VALUE_LIMIT:
        raise ValueError(
            f"objects are measured in at most {VALUE_LIMIT:,} pixels of a plane or volume, not "
            f"{size:,}; crop the image"
        )
    places = [source.axes[a].lower() if source.axes[a] in "TZ" else f"axis_{a}" for a in steps]
    columns = ["label", "channel", *places, *"zyx"[-len(space) :], *_MEASURES]
    rows: list[list[Any]] = []
    boxes = list(_boxes(result, steps, len(names)))
    for done, (channel, box) in enumerate(boxes):
        part_of(progress, 0, 1)(done / len(boxes))
        own = tuple(part if n > 1 else slice(1) for part, n in zip(box, labels.shape, strict=True))
        shape = [shape_of(box)[axis] for axis in space]
        marks = _whole_numbers(np.asarray(labels[own])).reshape(shape)
        if not marks.any():
            continue
        raw = np.asarray(source.pixels[box], float).reshape(shape)
        if result.plan.sensors:
            raw = result.plan.sensors[channel].part((box[layout.y], box[layout.x])).corrected(raw)
        denoised = np.asarray(result.pixels[within(box, result.region)], float).reshape(shape)
        noise = model_within(result.noise.channel(channel), layout, box)
        # Labels that stay the same along the stack mark objects that last.
        lasts = layout.stack is not None and labels.shape[layout.stack] == 1
        field = _Field(raw, denoised, marks, noise, limit.channel(channel), lasts)
        where, corner = [box[axis].start for axis in steps], [box[axis].start for axis in space]
        for label, centre, measures in field.objects():
            rows.append([label, names[channel], *where, *(centre + corner).tolist(), *measures])
    return Table.of(columns, rows)


def _boxes(result: Result, steps: list[int], channels: int) -> Iterator[tuple[int, Region]]:
    """Yield each channel at each place along the axes `steps`."""
    box, axis = list(result.region), result.plan.layout.channel
    for *place, channel in product(
        *(range(box[a].start, box[a].stop) for a in steps), range(channels)
    ):
        for along, at in (*zip(steps, place, strict=True), (axis, channel)):
            if along is not None:
                box[along] = slice(at, at + 1)
        yield channel, tuple(box)


def _whole_numbers(labels: NDArray[Any]) -> NDArray[np.int64]:
    if labels.dtype.kind == "b":
        raise ValueError("labels must number the objects; skimage.measure.label numbers a mask")
    with np.errstate(invalid="ignore"):
        if labels.min() < 0 or (labels % 1 != 0).any():
            raise ValueError("labels must be whole numbers from 0 up")
    return labels.astype(np.int64)


@dataclass(frozen=True, eq=False)
class _Field:
    """One channel of a plane or a volume."""

    raw: NDArray[np.float64]
    denoised: NDArray[np.float64]
    labels: NDArray[np.int64]
    noise: NoiseModel
    limit: DetectionLimit
    lasts: bool

    def objects(self) -> Iterator[tuple[int, NDArray[np.float64], list[Any]]]:
        # regionprops makes room for every number up to the largest.
        numbers = np.union1d(self.labels, 0)
        factor = self.noise.field_at(*(np.linspace(0, 1, n) for n in self.labels.shape[-2:]))
        for found in regionprops(np.searchsorted(numbers, self.labels)):
            *planes, rows, columns = found.slice
            wider = (slice(max(part.start - _FAR, 0), part.stop + _FAR) for part in (rows, columns))
            box, label = (*planes, *wider), int(numbers[found.label])
            yield label, np.array(found.centroid), self._measures(box, label, factor[box[-2:]])

    def _measures(self, box: Region, label: int, factor: NDArray[np.float64]) -> list[Any]:
        shape = -1, *factor.shape
        raw, denoised, labels = (
            a[box].reshape(shape) for a in (self.raw, self.denoised, self.labels)
        )
        known = np.isfinite(raw) & np.isfinite(denoised)
        if not (inside := (labels == label) & known).any():
            return [0, *[None] * (len(_MEASURES) - 1)]
        near, far = (
            ndimage.maximum_filter(inside, (1, 2 * n + 1, 2 * n + 1)) for n in (_NEAR, _FAR)
        )
        # Among touching objects, the neighbours are the surroundings.
        rings = (far & ~near & (labels == 0), far & ~inside, inside)
        ground = float(np.median(denoised[next(r & known for r in rings if (r & known).any())]))
        deviation = (
            np.sqrt(self.noise.variance(np.where(inside, denoised, ground)) * factor) * inside
        )
        before, after = raw[inside], denoised[inside]
        sums = float(before.sum()), float(after.sum())
        steady = np.clip(raw, denoised - _IMPULSE * deviation, denoised + _IMPULSE * deviation)
        excess = (np.where(inside, values - ground, 0) for values in (steady, denoised))
        noise = float(self.noise.deviation(ground) * np.sqrt(factor.mean()))
        return [
            len(before),
            ground,
            *(total / len(before) for total in sums),
            *sums,
            float(before.max()),
            float(after.max()),
            sums[1] - sums[0],
            self._noise_of_sum(deviation),
            self._is_under(inside, noise, *excess),
        ]

    def _noise_of_sum(self, deviation: NDArray[np.float64]) -> float:
        model, plane = self.noise, (deviation.shape[1], deviation.shape[2])
        shared = deviation
        if model.is_correlated:
            shared = np.fft.irfft2(np.fft.rfft2(deviation) * resampled(model.power(), plane), plane)
        lines = (np.square((deviation > 0).sum(axis=axis)).sum() for axis in (2, 1))
        offsets = np.square([model.row_offsets, model.column_offsets]) @ list(lines)
        return math.sqrt(max(np.sum(deviation * shared), 0) + offsets)

    def _is_under(
        self, inside: NDArray[np.bool_], noise: float, *excess: NDArray[np.float64]
    ) -> bool | None:
        """Compare the object's brightest plane with a spot at the limit, by their signal energy."""
        limit, areas = self.limit, inside.sum(axis=(1, 2))
        if limit.peak is None:
            return None
        peak = limit.peak
        if limit.flash_peak and not self.lasts:
            peak = max(peak, limit.flash_peak / math.sqrt(np.count_nonzero(areas)))
        # The result may have lost the object, and a loose label dilutes the raw sum.
        in_raw = abs(excess[0].sum(axis=(1, 2))) / np.sqrt(np.maximum(areas, 1))
        in_result = np.sqrt(np.square(excess[1]).sum(axis=(1, 2)))
        wanted = KEPT * peak * limit.spot_width * math.sqrt(math.pi) * noise / limit.noise
        return bool(max(in_raw.max(), in_result.max()) < wanted)

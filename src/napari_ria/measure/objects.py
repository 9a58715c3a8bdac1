"""Each labelled object's intensities before and after denoising."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..arrays.layout import Layout
from ..arrays.tiles import WINDOW
from ..checks import Pixels, check_image
from ..image import Image, aligned_with
from ..noise.model import NoiseModel
from ..pipeline import run
from ..progress import Progress, part_of
from ..result import Result
from ..settings import Settings
from ..slices import Region, cut, shape_of, size_of
from .inputs import channels_first, field_of, in_order_of
from .limit.detection import SPOT_WIDTH, check_width, limit_in
from .limit.limits import KEPT, DetectionLimit
from .parts import model_within
from .photometry import (
    FAR,
    TRANSIENTS_KEPT,
    Light,
    Numbers,
    raw_and_denoised,
    time_axis,
    transients_kept,
)
from .summary import channel_names
from .tables import Table, headings_of

#: The values of one channel of a plane or a volume, which are held in memory as floats.
VALUE_LIMIT = 2**27

_MEASURES = (
    *("pixels", "background", "raw_mean", "denoised_mean", "raw_sum", "denoised_sum"),
    *("raw_peak", "denoised_peak", "change", "expected_change", "under_limit"),
)
# Frames are read together up to this many values, since a lazy result computes them together.
_BLOCK_VALUES = 2**24


def measure_objects(
    image: Pixels | Image,
    labels: Pixels,
    *,
    result: Pixels | None = None,
    spot_width: float = SPOT_WIDTH,
    mask: Pixels | None = None,
    dark: Pixels | Image | None = None,
    flat: Pixels | Image | None = None,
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
        raw sum. `under_limit` tells that the object is fainter than a spot at the detection limit,
        or that its brief transients keep under 80% of their rise (`transients_kept`, in a movie).

    Examples
    --------
    >>> labels = np.zeros((128, 128), int)
    >>> labels[20:30, 20:30], labels[80:83, 80:83] = 1, 2
    >>> photons = np.random.default_rng(0).poisson(np.choose(labels, [10, 60, 11]))
    >>> measure_objects(photons, labels)["under_limit"]
    [False, True]
    """
    source, settings, width = Image.of(image), Settings(**options), check_width(spot_width)
    labels = _with_all_axes(aligned_with(image, labels), Layout.choose(source, settings))
    made = run(
        source,
        settings,
        mask=aligned_with(image, mask),
        dark=dark,
        flat=flat,
        check=False,
        result=None if result is None else check_image(in_order_of(image, result), "result"),
        progress=part_of(progress, 0, 0.5),
    )
    limit = limit_in(made, width, part_of(progress, 0.5, 0.3))
    return objects_in(made, labels, limit, part_of(progress, 0.8, 0.2))


def objects_in(
    result: Result, labels: Pixels, limit: DetectionLimit, progress: Progress | None = None
) -> Table:
    """Return the table of `measure_objects` for a result, and the `labels` of its source."""
    layout, letters, names = result.layout, result.source.axes, channel_names(result)
    labels, time = _with_all_axes(labels, layout), time_axis(result)
    depth = [a for a in layout.outer[-1:] if labels.shape[a] > 1 and letters[a] != "T"]
    steps, space = [a for a in layout.outer if a not in depth], [*depth, layout.y, layout.x]
    if (size := size_of(tuple(result.region[axis] for axis in space))) > VALUE_LIMIT:
        raise ValueError(
            f"objects are measured in at most {VALUE_LIMIT:,} pixels of a plane or volume, not "
            f"{size:,}; crop the image"
        )
    time = time if time in steps else None
    at_once = min(max(_BLOCK_VALUES // (size * layout.channels), 1), WINDOW)
    boxes = list(_boxes(result.region, steps, time, at_once))
    # Each row is kept under its place, channel and label, which give the order of the table.
    rows: dict[tuple[int, ...], dict[str, object]] = {}
    traces: dict[tuple[int, ...], list[Numbers]] = defaultdict(list)
    for done, box in enumerate(boxes):
        part_of(progress, 0, 1)(done / len(boxes))
        corner = [box[axis].start for axis in space]
        for channel, frame, label, centre, light in _lights(result, labels, box, space):
            start = {axis: box[axis].start + frame * (axis == time) for axis in steps}
            traces[channel, label, *(start[a] for a in steps if a != time)].append(light.trace)
            for later, measures in enumerate(_measures(light, limit.channel(channel))):
                place = [start[axis] + later * (axis == time) for axis in steps]
                cells = [label, names[channel], *place, *(centre + corner).tolist(), *measures]
                rows[*place, channel, label] = dict(
                    zip(_columns(letters, steps, space), cells, strict=True)
                )
    if time is not None:
        kept = {
            key: transients_kept(np.hstack(parts), result.noise.channel(key[0]))
            for key, parts in traces.items()
        }
        for (*place, channel, label), row in rows.items():
            del place[steps.index(time)]
            row["transients_kept"] = share = kept[channel, label, *place]
            if share is not None and share < TRANSIENTS_KEPT:
                row["under_limit"] = True
    columns = _columns(letters, steps, space) + ["transients_kept"] * (time is not None)
    return Table.of(columns, (list(rows[key].values()) for key in sorted(rows)))


def is_objects_table(path: Path) -> bool:
    """Tell whether a file is a table of objects as we write it, with no column added."""
    headings = [name for name in headings_of(path) if name != "transients_kept"]
    return headings[:2] == ["label", "channel"] and tuple(headings[-len(_MEASURES) :]) == _MEASURES


def _columns(letters: str, steps: list[int], space: list[int]) -> list[str]:
    places = [letters[a].lower() if letters[a] in "TZ" else f"axis_{a}" for a in steps]
    return ["label", "channel", *places, *"zyx"[-len(space) :], *_MEASURES]


def _with_all_axes(labels: Pixels, layout: Layout) -> Pixels:
    """Return `labels` with all the image's axes, one long where they lack one."""
    if np.dtype(getattr(labels, "dtype", int)).kind == "b":
        raise ValueError("labels must number the objects; skimage.measure.label numbers a mask")
    labels = check_image(labels, "labels")
    try:
        spread = layout.check_mask(labels)
    except ValueError:
        raise ValueError(
            f"labels must have the shape of the image {layout.shape}, of one of its channels or "
            f"of a plane {layout.plane}, not {labels.shape}"
        ) from None
    axes = range(len(layout.shape))
    every = axes, [axis for axis in axes if axis != layout.channel], (layout.y, layout.x)
    own = next(one for one in every if len(one) == len(labels.shape))
    lengths = dict(zip(own, labels.shape, strict=True))
    spread = spread[tuple(slice(lengths.get(axis, 1)) for axis in axes)]
    return check_image(spread, "labels")


def _boxes(region: Region, steps: list[int], time: int | None, frames: int) -> Iterator[Region]:
    """Cut `region` at each place along the axes `steps`, but into runs of `frames` in time."""
    return product(
        *(
            cut(span, frames if axis == time else 1) if axis in steps else [span]
            for axis, span in enumerate(region)
        )
    )


def _lights(
    result: Result, labels: Pixels, box: Region, space: list[int]
) -> Iterator[tuple[int, int, int, Numbers, Light]]:
    """Yield the channel, first frame, label, centre and light of each object in `box`."""
    layout = result.layout
    own = tuple(part if n > 1 else slice(1) for part, n in zip(box, labels.shape, strict=True))
    marks = _whole_numbers(np.asarray(labels[own]))
    if not marks.any():
        return
    # Beside the channels, `box` is one index long in all axes but time and `space`.
    shape = [shape_of(box)[axis] for axis in space]
    marks = channels_first(marks, layout)
    marks = marks.reshape(len(marks), -1, *shape)
    both = raw_and_denoised(result, box).reshape(2, layout.channels, -1, *shape)
    for channel in range(len(channel_names(result))):
        model = model_within(result.noise.channel(channel), layout, box)
        each = marks[channel % len(marks)]
        # Labels that stay the same over time serve all frames at once.
        for frame, pair in enumerate(np.split(both[:, channel], len(each), axis=1)):
            for label, centre, light in _objects(pair, each[frame], model):
                yield channel, frame, label, centre, light


def _objects(
    both: Numbers, labels: NDArray[np.int64], model: NoiseModel
) -> Iterator[tuple[int, Numbers, Light]]:
    """Yield the label, centre and light of each object in a plane or a volume."""
    dimensions, field = labels.ndim, field_of(model, labels.shape[-2:])
    labels = labels.reshape(-1, *field.shape)
    both = both.reshape(2, -1, *labels.shape)
    # find_objects makes room for every number up to the largest.
    numbers = np.union1d(labels, 0)
    found = ndimage.find_objects(np.searchsorted(numbers, labels))
    for label, (planes, *sides) in zip(numbers[1:].tolist(), found, strict=True):
        box = planes, *(slice(max(side.start - FAR, 0), side.stop + FAR) for side in sides)
        outline = labels[box] == label
        centre = np.argwhere(outline).mean(axis=0) + [side.start for side in box]
        light = Light.of(both[:, :, *box], outline, labels[box] > 0, model, field[box[1:]])
        yield label, centre[-dimensions:], light


def _measures(light: Light, limit: DetectionLimit) -> Iterator[list[object]]:
    """Yield the cells of `_MEASURES` for each frame."""
    means = light.sums / np.maximum(light.pixels, 1)
    change = light.sums[1] - light.sums[0]
    numbers = np.vstack(
        [light.background, means, light.sums, light.peaks, change, light.noise_of_sum]
    )
    under: list[bool | None] = [None] * len(change)
    if limit.peak is not None:
        # This is the root of the signal energy of a spot at the limit, as the result keeps it.
        least = KEPT * limit.peak * limit.spot_width * math.sqrt(math.pi)
        under = (light.contrast < least * light.noise / limit.noise).tolist()
    for pixels, cells, is_under in zip(
        light.pixels.tolist(), numbers.T.tolist(), under, strict=True
    ):
        yield [pixels, *cells, is_under] if pixels else [0, *[None] * (len(_MEASURES) - 1)]


def _whole_numbers(labels: np.ndarray) -> NDArray[np.int64]:
    with np.errstate(invalid="ignore"):
        if labels.min() < 0 or (labels % 1 != 0).any():
            raise ValueError("labels must be whole numbers from 0 up")
    return labels.astype(np.int64)

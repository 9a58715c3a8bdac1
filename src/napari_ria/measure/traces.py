"""One object before and after denoising: its trace over time, or its profile in a single frame."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..result import Result
from ..slices import Region, shape_of, size_of
from .inputs import field_of
from .parts import model_within
from .photometry import (
    FAR,
    Light,
    Numbers,
    raw_and_denoised,
    salt_and_pepper,
    time_axis,
    transients_kept,
)
from .summary import channel_names

#: Each frame of a lazy result may have to be denoised, so no more than this many are read.
LAZY_FRAMES = 300

# A trace reads at most this many values of the source.
_MOST_VALUES = 2**23
# An object stands out if its light is this many times the noise of that light.
_STANDS_OUT = 3.0


@dataclass(frozen=True, eq=False)
class Trace:
    """One channel of an object, raw and denoised.

    Attributes
    ----------
    axis, positions
        The axis of the source that the curves run along, and their indices on it.
    is_profile
        Whether they are the row of pixels through the object's middle. If not, they are the
        object's mean in each plane.
    kept, kept_error
        The share of its raw light above the background that the result has, and the standard
        error that noise gives that share. None if the object does not stand out of the noise.
    events_kept
        The share of their rise that brief transients keep; None if the raw trace shows none.
    """

    axis: int
    positions: NDArray[np.int64]
    raw: Numbers
    denoised: Numbers
    is_profile: bool
    kept: float | None
    kept_error: float | None
    events_kept: float | None

    def __str__(self) -> str:
        said = "It does not stand out of its surroundings, so it has no light to keep or lose."
        if self.kept is not None and self.kept_error is not None:
            error = f" ± {self.kept_error:.0%}" if self.kept_error > 0.005 else ""
            said = f"The result keeps {self.kept:.0%}{error} of its light above the background."
        if self.events_kept is not None:
            said += f" Its brief transients keep {self.events_kept:.0%} of their rise."
        return said


def traces_of(result: Result, inside: np.ndarray, place: Sequence[int]) -> tuple[Trace, ...]:
    """Return the trace of one object in each channel, reading only the pixels around it.

    Parameters
    ----------
    inside
        The object's pixels, in the shape of a plane of the source.
    place
        An index for each axis of the source; those of the plane and the channels are ignored. The
        trace runs along time, or else along the stack or the first other axis. Where not all of it
        is read, it lies around this place.

    Examples
    --------
    >>> from napari_ria import Image, run
    >>> cell = np.pad(np.ones((12, 12), bool), 18)
    >>> movie = np.random.default_rng(0).poisson(10 + 30 * cell, (12, 48, 48))
    >>> (trace,) = traces_of(run(Image(movie, "TYX")), cell, (0, 0, 0))
    >>> len(trace.denoised), round(trace.kept, 1)
    (12, 1.0)
    """
    layout, time = result.layout, time_axis(result)
    if inside.shape != layout.plane or len(place) != len(layout.shape):
        raise ValueError(
            f"an object needs a mask of the shape {layout.plane} and {len(layout.shape)} indices, "
            f"not {inside.shape} and {len(place)}"
        )
    lengths = shape_of(result.region)
    along = next(
        (a for a in (time, layout.stack, *layout.outer) if a is not None and lengths[a] > 1), None
    )
    box = _box_around(result, inside, place, along)
    outline = inside[box[layout.y], box[layout.x]].astype(bool)[None]
    both = raw_and_denoised(result, box)
    both = both.reshape(2, layout.channels, -1, *outline.shape)
    axis, traces = layout.x if along is None else along, []
    for channel in range(len(channel_names(result))):
        pair, model = both[:, channel], model_within(result.noise.channel(channel), layout, box)
        if along is None:
            curves = pair[:, 0, 0, round(np.nonzero(outline)[1].mean())]
        else:
            valid = outline & np.isfinite(pair).all(axis=0)
            with np.errstate(invalid="ignore"):
                curves = np.sum(pair, (2, 3, 4), where=valid) / valid.sum(axis=(1, 2, 3))
        # Salt and pepper are no light of the object's.
        pair = np.where(salt_and_pepper(pair[0], model), np.nan, pair)
        light = Light.of(pair, outline, outline, model, field_of(model, outline.shape[1:]))
        events = (
            transients_kept(light.trace, model) if along is not None and along == time else None
        )
        positions = np.arange(box[axis].start, box[axis].stop)
        (raw, denoised), (kept, error) = curves, _kept(light)
        traces.append(Trace(axis, positions, raw, denoised, along is None, kept, error, events))
    return tuple(traces)


def _box_around(
    result: Result, inside: np.ndarray, place: Sequence[int], along: int | None
) -> Region:
    """Return the part of the result that holds the object and its background."""
    layout, box = result.layout, list(result.region)
    corner = box[layout.y].start, box[layout.x].start
    found = np.nonzero(inside[box[layout.y], box[layout.x]])
    outside = [a for a in layout.outer if a != along and not box[a].start <= place[a] < box[a].stop]
    if outside or not found[0].size:
        raise ValueError("the object lies outside the part that was denoised")
    for axis, start, indices in zip((layout.y, layout.x), corner, found, strict=True):
        low, high = start + int(indices.min()) - FAR, start + int(indices.max()) + 1 + FAR
        box[axis] = slice(max(low, start), min(high, box[axis].stop))
    for axis in layout.outer:
        box[axis] = slice(place[axis], place[axis] + 1)
    if along is not None:
        whole, count = result.region[along], max(_MOST_VALUES // size_of(tuple(box)), 1)
        count = min(count, LAZY_FRAMES) if hasattr(result.pixels, "dask") else count
        start = max(min(place[along] - count // 2, whole.stop - count), whole.start)
        box[along] = slice(start, min(start + count, whole.stop))
    return tuple(box)


def _kept(light: Light) -> tuple[float, float] | tuple[None, None]:
    """Return the share of the light above the background that is kept, and its standard error."""
    raw, denoised = np.sum(light.sums - light.pixels * light.background, axis=1).tolist()
    noise = math.hypot(*light.noise_of_sum)
    if abs(raw) <= _STANDS_OUT * noise:
        return None, None
    return denoised / raw, noise / abs(raw)

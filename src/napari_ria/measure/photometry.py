"""The light in an outline, frame by frame: its sum, background, noise and transients."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..image.axes import UNNAMED
from ..noise.model import NoiseModel
from ..result import Result
from ..slices import Region, within
from .inputs import channels_first, coloured

Numbers = NDArray[np.float64]

#: The background is read this far from an object, in pixels.
NEAR, FAR = 2, 5
#: Transients that keep less than this share of their rise count as lost.
TRANSIENTS_KEPT = 0.8

# A raw pixel that lies further from the result, in deviations of the noise, is an impulse.
_IMPULSE = 5.0
# A transient lasts about one of these numbers of frames, and rises from the median of this many.
_DURATIONS, _AT_REST = (1, 2, 4), 31
_FEWEST_FRAMES = 8
# The median of a normal deviate's size, in deviations.
_MEDIAN_SIZE = 0.6745


def raw_and_denoised(result: Result, box: Region) -> Numbers:
    """Return `box` of the source and of the result, with the axes (2, channel, ..., y, x).

    The source is corrected by any dark and flat frames, as the result is.
    """
    layout = result.layout
    parts = result.source.pixels[box], result.pixels[within(box, result.region)]
    both = np.stack([channels_first(np.asarray(part, float), layout) for part in parts])
    for raw, sensor in zip(both[0], result.sensors, strict=False):
        raw[...] = sensor.part((box[layout.y], box[layout.x])).corrected(raw)
    return both


def time_axis(result: Result) -> int | None:
    """Return the axis of time, or else the stack axis or the first other one that may be time."""
    layout, letters = result.layout, result.source.axes
    axes = [a for a in layout.outer if letters[a] in {"T", *UNNAMED} and layout.shape[a] > 1]
    return min(axes, key=lambda axis: (letters[axis] != "T", axis != layout.stack), default=None)


def salt_and_pepper(raw: np.ndarray, model: NoiseModel) -> NDArray[np.bool_]:
    """Mark the pixels at the ends of the range that the model takes for impulses."""
    if not (model.pepper or model.salt):
        return np.zeros(raw.shape, bool)
    ends = model.value_range or (np.nanmin(raw), np.nanmax(raw))
    rates = model.pepper, model.salt
    return np.isin(raw, [end for end, rate in zip(ends, rates, strict=True) if rate])


@dataclass(frozen=True, eq=False)
class Light:
    """What one outline holds in each of some frames.

    Attributes
    ----------
    pixels
        The number of its pixels that are finite. Where that is 0, the rest has no meaning.
    background, noise
        The result's median around it, and the noise of one pixel there.
    sums, peaks
        A row for the raw image and one for the result.
    steady_sum
        The raw sum, with impulses cut down to a few deviations.
    noise_of_sum
        The standard deviation that noise gives the raw sum.
    contrast
        The root of the signal energy above the background, in the plane that has the most.
    """

    pixels: NDArray[np.int64]
    background: Numbers
    noise: Numbers
    sums: Numbers
    peaks: Numbers
    steady_sum: Numbers
    noise_of_sum: Numbers
    contrast: Numbers

    @classmethod
    def of(
        cls,
        both: Numbers,
        outline: NDArray[np.bool_],
        others: NDArray[np.bool_],
        model: NoiseModel,
        field: Numbers,
    ) -> "Light":
        """Measure `both` raw image and result, which have the axes (2, frame, plane, y, x).

        The `outline` and `others`, the objects that are no background, have the last three of
        these axes. `field` is the model's factor at each place of the plane.
        """
        known, space = np.isfinite(both[0]) & np.isfinite(both[1]), (-3, -2, -1)
        raw, denoised = both = np.where(known, both, 0)
        inside = outline & known
        ground = _background(denoised, known, outline, others)
        level = ground[:, None, None, None]
        deviation = np.sqrt(model.variance(np.where(inside, denoised, level)) * field) * inside
        steady = np.clip(raw, denoised - _IMPULSE * deviation, denoised + _IMPULSE * deviation)
        # The result may have lost the object, and a loose outline dilutes the raw sum.
        areas = np.maximum(inside.sum(axis=(-2, -1)), 1)
        in_raw = abs(np.sum(steady - level, (-2, -1), where=inside)) / np.sqrt(areas)
        in_result = np.sqrt(np.sum(np.square(denoised - level), (-2, -1), where=inside))
        return cls(
            pixels=inside.sum(axis=space),
            background=ground,
            noise=model.deviation(ground) * math.sqrt(field.mean()),
            sums=np.sum(both, space, where=inside),
            peaks=np.max(both, space, where=inside, initial=-np.inf),
            steady_sum=np.sum(steady, space, where=inside),
            noise_of_sum=_noise_of_sum(deviation, model),
            contrast=np.maximum(in_raw, in_result).max(axis=1),
        )

    @property
    def trace(self) -> Numbers:
        """Rows with the steady raw mean, the result's mean and the raw mean's noise."""
        rows = np.stack([self.steady_sum, self.sums[1], self.noise_of_sum])
        return np.asarray(rows[:, self.pixels > 0] / self.pixels[self.pixels > 0])


def transients_kept(trace: Numbers, model: NoiseModel) -> float | None:
    """Return the share of their rise that the brief transients in a `Light.trace` keep.

    Only those count that stand out of the raw trace's noise. None means that there are none.
    """
    frames = trace.shape[1]
    if frames < _FEWEST_FRAMES:
        return None
    means = trace[:2] * (-1 if model.gain < 0 else 1)
    rises = means - ndimage.median_filter(means, (1, _AT_REST), mode="reflect")
    # The largest of n normal deviates is about √(2 ln n), and seldom half a unit more.
    threshold = math.sqrt(2 * math.log(frames * len(_DURATIONS))) + 0.5
    risen = np.zeros(frames, bool)
    for duration in _DURATIONS:
        means = ndimage.uniform_filter1d(rises[0], duration, mode="constant")
        # The trace's own scatter holds noise that frames share, and the specimen's unrest.
        noise = max(np.median(trace[2]) / math.sqrt(duration), np.median(abs(means)) / _MEDIAN_SIZE)
        risen |= (means > threshold * noise) & (rises[0] > means / 2)
    return float(rises[1, risen].sum() / rises[0, risen].sum()) if risen.any() else None


def _background(
    values: Numbers, known: NDArray[np.bool_], outline: NDArray[np.bool_], others: NDArray[np.bool_]
) -> Numbers:
    """Return each frame's median in a ring around the outline."""
    near, far = (ndimage.maximum_filter(outline, (1, 2 * n + 1, 2 * n + 1)) for n in (NEAR, FAR))
    ground = np.full(len(values), np.nan)
    # Among touching objects, the neighbours are the surroundings.
    for ring in (far & ~near & ~others, far & ~outline, outline):
        if (lacking := np.isnan(ground) & known[:, ring].any(axis=1)).any():
            around = np.where(known[:, ring], values[:, ring], np.nan)
            ground[lacking] = np.nanmedian(around[lacking], axis=1)
    return np.where(np.isnan(ground), 0, ground)


def _noise_of_sum(deviation: Numbers, model: NoiseModel) -> Numbers:
    """Return the noise of each frame's sum over the pixels that have a `deviation`."""
    shared = coloured(deviation, model, power=1)
    variance = np.maximum(np.sum(deviation * shared, axis=(1, 2, 3)), 0)
    for axis, offsets in ((-1, model.row_offsets), (-2, model.column_offsets)):
        variance += np.square(offsets * (deviation > 0).sum(axis=axis)).sum(axis=(1, 2))
    return np.asarray(np.sqrt(variance))

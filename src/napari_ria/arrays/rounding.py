"""Turning a method's estimate into pixels of the user's dtype."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..checks import Pixels
from ..kernels.functions import Floats
from ..kernels.parts import for_planes
from ..noise.observation import Observation
from ..noise.ranges import cast_like
from ..ria.fit import Fit
from ..settings import Settings
from .layout import Layout
from .survey.windows import read_boxes, sample_windows

# Rounding moves a smooth area by up to half a count, which is over 3% of fewer counts than this.
_FEW_COUNTS = 16
_FEWEST_COUNTS = 4
# Terraces show where the noise's deviation is under the first number of counts, and no longer at
# the second.
_QUIET = (2.0, 3.0)
# On a slope of this many counts a pixel, the errors of rounding cancel within a few pixels.
_STEEP = 0.5
# With steps of the golden ratio, thresholds cover any short run of pixels evenly.
_STEP = (5**0.5 - 1) / 2
# Counts are too low for integers if this share of them, in percent, is at most this many.
_DIM_SHARE, _LOW_COUNT = 30, 3


def result_type(image: Pixels, layout: Layout, settings: Settings) -> np.dtype[Any]:
    """Return the type that is asked for, or else the image's own; few photons need float32.

    No integer is right for 0.2 photons: rounding loses them, and dithering leaves false grains.
    """
    if settings.dtype or image.dtype.kind == "f" or settings.noise is None:
        return np.dtype(settings.dtype or image.dtype)
    models = settings.noise.channels or (settings.noise,)
    if not any(one.gain > 0 and one.deviation(0.0) < _QUIET[1] > one.gain for one in models):
        return np.dtype(image.dtype)
    windows = sample_windows(replace(layout, stack=None, depth=None))[0]
    values = np.concatenate(read_boxes(image, [box for _, box, _ in windows]), axis=None)
    low, dim = np.percentile(values, (_DIM_SHARE / 2, _DIM_SHARE))
    return np.dtype(np.float32 if 0 <= low <= dim <= _LOW_COUNT else image.dtype)


def restore(
    out: NDArray[Any],
    observed: Observation,
    fit: Fit,
    planes: NDArray[np.intp],
    origin: tuple[int, int],
    predict: bool,
) -> None:
    """Write the result into `out`, which holds the input; `predict` also fills what is no data.

    `planes` has the number of each plane in the whole image, and `origin` is their corner in it.
    """
    low, high = sorted(observed.polarity * end for end in observed.bounds)
    only_impulses = observed.impulses_only and not observed.has_offsets

    def write(at: slice) -> None:
        estimate, present = fit.image[at], observed.present[at]
        image = observed.to_image_unit(estimate).clip(low, high)
        if out.dtype.kind != "f" and not observed.impulses_only:
            _dither(image, _terracing(estimate, variance[at], observed), planes[at], origin)
        changed = fit.impulses[at] if only_impulses else np.True_
        wanted = present | ~np.isfinite(out[at]) if predict else present
        np.copyto(out[at], cast_like(image, out.dtype), where=changed & wanted)

    variance = observed.variance(fit.image)
    for_planes(write, out.shape)


def _terracing(estimate: Floats, variance: Floats, observed: Observation) -> Floats:
    """Return how far, from 0 to 1, plain rounding would shift the mean around each pixel."""
    deviation = np.sqrt(variance) * np.float32(observed.unit)
    need = ((_QUIET[1] - deviation) / (_QUIET[1] - _QUIET[0])).clip(0, 1)
    if need.any() and min(estimate.shape[1:]) > 1:
        slope = np.hypot(*np.gradient(estimate, axis=(1, 2))) * np.float32(observed.unit)
        need *= (2 - 2 * slope / _STEEP).clip(0, 1)
    if observed.model.gain:
        # A rate of 0.4 photons a pixel would become 0. Where a photon is worth several counts,
        # half a count is little light, unless the photons are rare.
        zero = max(observed.model.black_level, observed.bounds[0])
        limit = zero + max(_FEW_COUNTS / max(observed.model.gain, 1.0) ** 2, _FEWEST_COUNTS)
        need[estimate < (limit - observed.offset) / observed.unit] = 1
    return np.asarray(need)


def _dither(
    image: NDArray[np.float64], amount: Floats, planes: NDArray[np.intp], origin: tuple[int, int]
) -> None:
    """Shift the pixels by a pattern, so that they round up or down in proportion.

    Each row of each plane starts it at random, so that it averages out over the planes too.
    """
    (top, left), (_, height, width) = origin, image.shape
    across = np.arange(left, left + width) * _STEP
    for at in np.flatnonzero(amount.any(axis=(1, 2))):
        starts = np.random.default_rng(planes[at]).random((top + height, 1))[top:]
        phase = starts + across
        image[at] += amount[at] * (phase - np.floor(phase) - 0.5) * (1 - 1e-9)

"""Giving each plane its own light back, object by object, so that traces and timing are true.

A denoiser replaces a change that is weak in its own plane by what other planes and similar places
show. In one plane that is no error worth the name, but a lab averages over a cell and over trials,
and then sees it. So the residual of each plane is made to hold nothing that a mask could sum up.
"""

import numpy as np
from numpy.typing import NDArray

from ..kernels.blurs import blur, gaussian_taps, smooth
from ..kernels.functions import Floats
from ..kernels.threads import in_parallel
from ..noise.observation import Data, Observation
from ..slices import cut

# Light is kept within Gaussian windows of these widths, in pixels: at objects, and in even areas.
# Each window brings back the noise of its mean, so narrower ones cost quality.
_AT_OBJECTS, _ELSEWHERE = 3.5, 8.0
# A window shows an object from about this variance of the estimate, over that of the noise.
_VISIBLE = 0.01
# The ridge on the slope, in the same unit.
_RIDGE = 0.05
# Outlines are read from the estimate smoothed this much, or its own noise would come back with
# them. A plane that was denoised alone holds more of that than one of a stack.
_OUTLINE_BLUR = {"alone": 1.5, "stack": 0.8}
_LEVEL_BLUR = 1.5
# What is not visible at rest is sought in means of this width over one plane and over two. It
# counts from the first number of their deviations and in full from the second, and comes back
# smoothed by the last width.
_EVENT_WIDTH, _STANDS_OUT, _EVENT_BLUR = 2.6, (3.3, 3.9), 1.15
# A place where an event is sure opens its whole footprint.
_FOOTPRINT = 8.0
# Outlines are clipped here, so that their weighted squares fit float32.
_LARGEST = 1e6
# One thread takes whole planes with about this many pixels at a time.
_PART = 2**16


def with_own_light(estimate: Floats, data: Data, observed: Observation) -> Floats:
    """Return `estimate` with the light that `data` show at each object of each plane."""
    # Saturated pixels give only a lower bound.
    weight = data.weight * (estimate < observed.highest)
    variance = observed.variance(smooth(estimate, _LEVEL_BLUR))
    parts = cut(slice(0, len(estimate)), max(_PART // estimate[0].size, 1))
    is_stack = len(estimate) > 1
    if is_stack:
        residual = weight * (data.values - estimate)
        photon = observed.model.gain / observed.unit
        events = _events(residual, weight * variance, photon, parts)

    def restored(at: slice) -> Floats:
        planes = estimate[at]
        if is_stack:
            footprint = np.minimum(np.float32(_FOOTPRINT) * smooth(events[at], _EVENT_WIDTH), 1)
            planes = planes + footprint * smooth(residual[at], _EVENT_BLUR)
        outline = smooth(planes, _OUTLINE_BLUR["stack" if is_stack else "alone"])
        return planes + _local_fit(data.values[at] - planes, outline, weight[at], variance[at])

    return np.concatenate(in_parallel(restored, parts))


def _local_fit(residual: Floats, outline: Floats, weight: Floats, variance: Floats) -> Floats:
    """Fit `residual` by a local mean and a local slope on `outline`, which follows each object.

    The fit is a multiple of the `variance`, so light goes back where the photons are.
    """
    room, lost = weight * variance, weight * residual
    least = np.float32(0.02) * variance
    wide = smooth(lost, _ELSEWHERE) / np.maximum(smooth(room, _ELSEWHERE), least)
    lost = lost - room * wide
    # Without its level, its squares keep their precision.
    outline = (outline - smooth(outline, _ELSEWHERE)).clip(-_LARGEST, _LARGEST)
    noise = np.maximum(smooth(room, _AT_OBJECTS), least)
    room *= outline
    level, square, mean, product = (
        smooth(one, _AT_OBJECTS) / noise for one in (room, room * outline, lost, lost * outline)
    )
    spread = np.maximum(square - level * level, 0)
    slope = (product - level * mean) / (spread + np.float32(_RIDGE) * noise)
    mean *= spread / (spread + np.float32(_VISIBLE) * noise)
    return np.asarray(variance * (wide + mean + slope * (outline - level)))


def _events(residual: Floats, variance: Floats, photon: float, parts: list[slice]) -> Floats:
    """Return how sure it is, from 0 to 1, that the residual holds an event around each pixel."""
    taps = gaussian_taps(_EVENT_WIDTH)

    def scores(at: slice) -> tuple[Floats, NDArray[np.bool_]]:
        mean, noise = blur(residual[at], taps), blur(variance[at], taps)
        # A few photons together are no surprise, so the deviation is taken halfway up to them.
        lit = noise + np.float32(photon) * np.maximum(mean, 0)
        return 2 * mean / (np.sqrt(noise) + np.sqrt(lit) + np.float32(1e-6)), variance[at] > 0

    single, known = map(np.concatenate, zip(*in_parallel(scores, parts), strict=True))
    sure = _standing_out(single, known)
    pairs = _standing_out(single[1:] + single[:-1], known[1:] & known[:-1])
    for planes in (sure[1:], sure[:-1]):
        np.maximum(planes, pairs, out=planes)
    return sure


def _standing_out(scores: Floats, known: NDArray[np.bool_]) -> Floats:
    # Their own scatter is the measure, since it holds whatever noise the pixels share.
    size = abs(scores)
    some = size[:, ::3, ::3][known[:, ::3, ::3]]
    deviation = 1.48 * float(np.median(some)) if some.size else 0.0
    size /= np.float32(max(deviation, 1e-3))
    return np.asarray((size - _STANDS_OUT[0]) / np.float32(np.ptp(_STANDS_OUT))).clip(0, 1)

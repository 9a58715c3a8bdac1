"""Giving each plane its own light back, object by object, so that traces and timing are true.

A denoiser replaces a change that is weak in its own plane by what other planes and similar places
show. In one plane that is no error worth the name, but a lab averages over a cell and over trials,
and then sees it. So the residual of each plane is made to hold nothing that a mask could sum up.
"""

import numpy as np

from ..kernels.blurs import blur, gaussian_taps, smooth
from ..kernels.functions import Floats
from ..kernels.threads import in_parallel
from ..noise.observation import Data, Observation
from ..slices import cut
from .stacks.transients import find_transients

# Light is kept within Gaussian windows of these widths, in pixels: at objects, and in even areas.
# Each window brings back the noise of its mean, so narrower ones cost quality.
_AT_OBJECTS, _ELSEWHERE = 3.5, 8.0
# A window shows an object from about this variance of the estimate, over that of the noise.
_VISIBLE = 0.01
# The ridge on the slope, in the same unit.
_RIDGE = 0.05
# Outlines are read from the estimate smoothed this much, or its own noise would come back too.
_OUTLINE_BLUR = 1.2
_LEVEL_BLUR = 1.5
# The light of a transient comes back smoothed by this width.
_TRANSIENT_BLUR = 1.15
# Outlines are clipped here, so that their weighted squares fit float32.
_LARGEST = 1e6
# A detector counts from its lowest value if the variance there is under this share of a photon's.
# A result under that value would be clipped, and so gain light.
_DARK = 0.05
# Even a black pixel can take a share of the light around it.
_LEAST_HELD = 1e-5
# One thread takes whole planes with about this many pixels at a time.
_PART = 2**16


def with_own_light(estimate: Floats, data: Data, observed: Observation) -> Floats:
    """Return `estimate` with the light that `data` show at each object of each plane."""
    # Saturated pixels give only a lower bound.
    weight = data.weight * (estimate < observed.highest)
    variance = observed.variance(smooth(estimate, _LEVEL_BLUR))
    parts = cut(slice(0, len(estimate)), max(_PART // estimate[0].size, 1))
    residual = weight * (data.values - estimate)
    photon = observed.model.gain / observed.unit
    transients = None
    if len(estimate) > 1:
        transients = find_transients(estimate, residual, weight * variance, photon)
    starts_at_dark = observed.curve(np.full(1, observed.lowest))[0] < _DARK

    def restored(at: slice) -> Floats:
        planes = estimate[at]
        if transients is not None:
            planes = planes + transients[at] * smooth(residual[at], _TRANSIENT_BLUR)
        outline = smooth(planes, _OUTLINE_BLUR)
        planes = planes + _local_fit(data.values[at] - planes, outline, weight[at], variance[at])
        if starts_at_dark and planes.min() < observed.lowest:
            return _not_under(planes, observed.lowest, data.values[at], weight[at])
        return planes

    return np.concatenate(in_parallel(restored, parts))


def _not_under(planes: Floats, lowest: np.float32, values: Floats, weight: Floats) -> Floats:
    """Clip `planes` at `lowest`, and scale what is above to the light of `values` around it."""
    held, taps = np.maximum(planes - lowest, np.float32(_LEAST_HELD)), gaussian_taps(_ELSEWHERE)
    # Dividing between the two blurs hands out exactly what is missing.
    around = blur(weight * held, taps) + np.float32(_LEAST_HELD**2)
    share = blur(weight * (values - lowest - held) / around, taps)
    return np.asarray(lowest + held * np.maximum(1 + share, 0))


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

"""Turning a method's estimate into pixels of the user's dtype."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..kernels.functions import Floats
from ..noise.observation import Observation
from ..noise.ranges import cast_like
from ..ria.fit import Fit

# Rounding moves a smooth area by up to half a count, which is over 3% of fewer counts than this.
_FEW_COUNTS = 16
_FEWEST_COUNTS = 4
# Terraces show where the noise's deviation is under the first number of counts, and no longer at
# the second.
_QUIET = (2.0, 3.0)
# On a slope of this many counts a pixel, the errors of rounding cancel within a few pixels.
_STEEP = 0.5
# Steps of the R2 low-discrepancy sequence: its thresholds cover any small area evenly.
_STEPS = 1.3247179572 ** -np.array([1.0, 2.0])


def restore(
    out: NDArray[Any], observed: Observation, fit: Fit, origin: tuple[int, int], predict: bool
) -> None:
    """Write the result into `out`, which holds the input; `predict` also fills what is no data."""
    estimate = fit.image
    low, high = sorted(observed.polarity * end for end in observed.bounds)
    image = observed.to_image_unit(estimate).clip(low, high)
    if out.dtype.kind != "f" and not observed.impulses_only:
        _dither(image, _terracing(estimate, observed), origin)
    changed = fit.impulses if observed.impulses_only and not observed.has_offsets else np.True_
    wanted = observed.present | ~np.isfinite(out) if predict else observed.present
    np.copyto(out, cast_like(image, out.dtype), where=changed & wanted)


def _terracing(estimate: Floats, observed: Observation) -> Floats:
    """Return how far, from 0 to 1, plain rounding would shift the mean around each pixel."""
    deviation = np.sqrt(observed.variance(estimate)) * np.float32(observed.unit)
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


def _dither(image: NDArray[np.float64], amount: Floats, origin: tuple[int, int]) -> None:
    """Shift the pixels by an ordered pattern, so that they round up or down in proportion."""
    at = np.unravel_index(np.flatnonzero(amount > 0), amount.shape)
    thresholds = ((at[1] + origin[0]) * _STEPS[0] + (at[2] + origin[1]) * _STEPS[1]) % 1
    image[at] += amount[at] * (thresholds - 0.5) * (1 - 1e-9)

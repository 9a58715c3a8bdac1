"""Turning a method's estimate into pixels of the user's dtype."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..noise.observation import Observation
from ..noise.ranges import cast_like
from ..ria.fit import Fit

# Rounding moves a smooth area by up to half a count, which is over 3% of fewer counts than this.
_FEW_COUNTS = 16
# Steps of the R2 low-discrepancy sequence: its thresholds cover any small area evenly.
_STEPS = 1.3247179572 ** -np.array([1.0, 2.0])


def restore(
    out: NDArray[Any], seen: Observation, fit: Fit, origin: tuple[int, int], predict: bool
) -> None:
    """Write the result into `out`, which holds the input; `predict` also replaces NaN."""
    image = seen.to_image_unit(fit.image).clip(*seen.bounds)
    if out.dtype.kind != "f" and seen.model.gain:
        _dither_few_counts(image, seen, origin)
    changed = fit.impulses if seen.impulses_only else np.True_
    np.copyto(out, cast_like(image, out.dtype), where=changed & (seen.finite | predict))


def _dither_few_counts(
    image: NDArray[np.float64], seen: Observation, origin: tuple[int, int]
) -> None:
    """Round photon counts up or down in proportion, or a rate of 0.4 a pixel would become 0."""
    zero = max(seen.model.black_level, seen.bounds[0])
    # Where a photon is worth several counts, half a count is little light.
    limit = zero + _FEW_COUNTS / max(seen.model.gain, 1.0) ** 2
    at = np.nonzero(image < limit)
    thresholds = ((at[1] + origin[0]) * _STEPS[0] + (at[2] + origin[1]) * _STEPS[1]) % 1
    image[at] = np.floor(image[at] + thresholds)

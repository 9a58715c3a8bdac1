"""Salt and pepper in single planes of a stack, as a bad transfer leaves."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model import NoiseModel
from .salt_and_pepper import Mask, salt_and_pepper_rates

# A burst has twice the model's rate, and this much more.
_LEAST_RATE = 0.01
# Its value lies this many deviations of the noise from the rest of the plane.
_FAR = 6.0


def with_burst(plane: NDArray[Any], present: Mask, model: NoiseModel) -> NoiseModel:
    """Return `model`, with the plane's own salt and pepper if it has far more of them."""
    some = plane[::3, ::3][present[::3, ::3]].astype(float)
    if not some.size:
        return model
    low, high = float(some.min()), float(some.max())
    others = some[(some > low) & (some < high)]
    limits = 2 * model.pepper + _LEAST_RATE, 2 * model.salt + _LEAST_RATE
    ends = zip((low, high), limits, strict=True)
    common = [end for end, limit in ends if np.count_nonzero(some == end) > limit * some.size + 3]
    if not common or not others.size:
        return model
    middle = float(np.median(others))
    if max(abs(end - middle) for end in common) <= _FAR * model.deviation(middle):
        return model
    values = np.where(present, (plane - middle) / (high - low), 0).clip(-1, 1).astype(np.float32)
    at_ends = ((plane == end) & present for end in (low, high))
    pepper, salt = salt_and_pepper_rates(
        values[None], present[None], next(at_ends)[None], next(at_ends)[None], 0.0
    )
    if pepper <= limits[0] and salt <= limits[1]:
        return model
    return replace(model, pepper=pepper, salt=salt, hot=0.0, outliers=0.0, value_range=(low, high))

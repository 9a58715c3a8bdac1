"""The usual way to clear impulses before a filter that expects Gaussian noise."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import distance_transform_edt, gaussian_filter, median_filter, uniform_filter

from ...noise.model import NoiseModel
from ..inputs import variance_map

# The side of the neighbourhood that tells a lone impulse from a saturated or black area.
_NEIGHBOURHOOD = 7
# Dense outliers often fill half of a 3×3 window, so they need a 5×5 one, which keeps less detail.
_RARE, _DENSE = 0.05, 0.35


def find_impulses(plane: np.ndarray, noise: NoiseModel, window: int = 0) -> NDArray[np.bool_]:
    """Mark invalid pixels, and impulses of the kinds that `noise` has, by a switching median.

    Given a `window`, a median of that side looks for outliers whether or not `noise` has them.
    """
    invalid: NDArray[np.bool_] = ~np.isfinite(plane)
    if invalid.all():
        return invalid
    marked = invalid.copy()
    ends = noise.value_range or (plane[~invalid].min(), plane[~invalid].max())
    for end, rate in zip(ends, (noise.pepper, noise.salt), strict=True):
        if rate:
            stuck = plane == end
            # Four deviations above the count that chance gives, not counting the pixel itself.
            by_chance = (
                rate + 4 * (rate * (1 - rate)) ** 0.5 / _NEIGHBOURHOOD + 1.5 / _NEIGHBOURHOOD**2
            )
            marked |= stuck & (uniform_filter(stuck.astype(float), _NEIGHBOURHOOD) <= by_chance)
    if not (window or noise.hot or noise.outliers):
        return marked
    # Rare outliers get a stricter test, or most of what it finds would be plain noise.
    deviations = 3 if window or noise.hot + noise.outliers > _RARE else 5
    size = window or (5 if noise.hot + noise.outliers > _DENSE else 3)
    found = marked
    # The second median is no longer pulled by the outliers that the first one found.
    for _ in range(2):
        median = median_filter(fill(plane, found), size)
        found = marked | (abs(plane - median) > deviations * variance_map(noise, median) ** 0.5)
    return found


def fill(plane: np.ndarray, holes: NDArray[np.bool_]) -> NDArray[np.float64]:
    """Return `plane` with each hole set to a weighted mean of the pixels around it."""
    filled = np.where(holes, 0, plane).astype(np.float64)
    if not holes.any() or holes.all():
        return filled
    total, weight = (gaussian_filter(one, 0.8) for one in (filled, 1.0 - holes))
    np.divide(total, weight, out=filled, where=holes & (weight > 0))
    if (far := weight == 0).any():
        nearest = distance_transform_edt(far, return_distances=False, return_indices=True)
        filled = filled[tuple(nearest)]
    return filled

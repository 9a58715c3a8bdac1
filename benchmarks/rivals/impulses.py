"""The ways in which a peer may have the impulses removed before it runs."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_ria import NoiseModel
from napari_ria.measure.scores.switching_median import fill, find_impulses

NOTHING, ADAPTIVE_MEDIAN = "nothing", "adaptive median"
#: The window in which `find_impulses` also looks for outliers, by name.
FILLS = {"fill": 0, "fill 3×3 outliers": 3, "fill 5×5 outliers": 5}

_WINDOWS = (3, 5, 7, 9)


def remove_impulses(image: NDArray, noise: NoiseModel, rule: str) -> tuple[NDArray, NDArray]:
    """Return `image` as floats with the impulses replaced, and which pixels were."""
    image = image.astype(float)
    if rule in FILLS:
        holes = find_impulses(image, noise, FILLS[rule])
        return fill(image, holes), holes
    cleared = adaptive_median(image) if rule == ADAPTIVE_MEDIAN else image
    return cleared, cleared != image


def adaptive_median(image: NDArray) -> NDArray:
    """Replace each extreme of a window by its median, widening it while that is extreme too."""
    result, open_ = image.copy(), np.ones(image.shape, bool)
    for size in _WINDOWS:
        low, high = ndimage.minimum_filter(image, size), ndimage.maximum_filter(image, size)
        median = ndimage.median_filter(image, size)
        settled = open_ & (((low < median) & (median < high)) | (size == _WINDOWS[-1]))
        np.copyto(result, median, where=settled & ((image == low) | (image == high)))
        open_ &= ~settled
        if not open_.any():
            break
    return result

"""The cosine transform of small planes, as matrix products: their sides are often prime."""

from functools import lru_cache

import numpy as np
from scipy import fft

from ...kernels.functions import Floats


@lru_cache(maxsize=32)
def cosines(length: int) -> Floats:
    """Return the orthonormal transform of a line, with one row for each frequency."""
    return np.ascontiguousarray(fft.dct(np.eye(length), axis=0, norm="ortho"), np.float32)


def to_cosines(planes: Floats) -> Floats:
    """Return the transform of each plane."""
    return cosines(planes.shape[1]) @ planes @ cosines(planes.shape[2]).T


def from_cosines(details: Floats) -> Floats:
    """Undo `to_cosines`."""
    return cosines(details.shape[1]).T @ details @ cosines(details.shape[2])

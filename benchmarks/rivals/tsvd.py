"""Truncated singular value decomposition (TSVD)."""

import numpy as np
from numpy.typing import NDArray


def tsvd(image: NDArray, rank: int) -> NDArray:
    """Return the matrix of this `rank` that is closest to `image` in squared error."""
    left, values, right = np.linalg.svd(image, full_matrices=False)
    return (left[:, :rank] * values[:rank]) @ right[:rank]

"""Finding the pixels that are no data: padding, masks and burnt-in text."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def find_blanks(volume: NDArray[Any]) -> NDArray[np.bool_]:
    """Mark the pixels of a (plane, y, x) array that lie in a row or a column of one value."""
    rows = (volume == volume[:, :, :1]).all(axis=2, keepdims=True)
    columns = (volume == volume[:, :1]).all(axis=1, keepdims=True)
    return np.asarray(rows | columns)

"""Telling a drawing, which has no noise, from a picture."""

import numpy as np

from ...kernels.vectors import Floats
from .windows import Mask

# Noise makes a local extreme of two pixels in nine, and of a few in a hundred even if it is sparse
# or correlated. The edges of a drawing make next to none.
_DRAWING_EXTREMES = 0.004
# Noise on a steep slope makes none either; but a drawing's pixels also repeat, this often at least.
_DRAWING_REPEATS = 0.4


def is_drawing(values: Floats, finite: Mask) -> bool:
    """Tell whether the image has flat parts, and hardly a pixel that stands out by itself."""
    if min(values.shape[1:]) < 3:
        return False
    highest, lowest = (_ring(values, pick) for pick in (np.maximum, np.minimum))
    middle, inside = values[:, 1:-1, 1:-1], finite[:, 1:-1, 1:-1]
    lone = np.count_nonzero(((middle > highest) | (middle < lowest)) & inside)
    uneven = (highest > lowest) & inside
    repeats = uneven & ((middle == values[:, 1:-1, 2:]) | (middle == values[:, 2:, 1:-1]))
    count = np.count_nonzero(uneven)
    return bool(lone < _DRAWING_EXTREMES * count and repeats.sum() > _DRAWING_REPEATS * count)


def _ring(values: Floats, pick: np.ufunc) -> Floats:
    """Return the largest or smallest of each inner pixel's eight neighbours."""
    vertical = pick(values[:, :-2], values[:, 2:])
    columns = pick(vertical, values[:, 1:-1])
    return np.asarray(pick(vertical[:, :, 1:-1], pick(columns[:, :, :-2], columns[:, :, 2:])))

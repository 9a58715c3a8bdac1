"""Telling a drawing, which has no noise, from a picture."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .power_spectra import Mask

# Noise makes a local extreme of two pixels in nine, and of a few in a hundred even if it is sparse
# or correlated. The edges of a drawing make next to none.
_DRAWING_EXTREMES = 0.004
# Where most of the image is exactly flat, this many are stray dots.
_STRAYS = 0.015
# Noise on a steep slope makes none either; but a drawing's pixels also repeat, this often at least.
_DRAWING_REPEATS = 0.4
# A mask has at most this many values. Its neighbours differ under this share as often as pixels
# that lie three apart, whereas those of noise differ about as often.
_MASK_LEVELS, _PATCHY = 4, 0.85


def is_drawing(values: NDArray[Any], present: Mask) -> bool:
    """Tell whether the image has flat parts, and hardly a pixel that stands out by itself.

    The flat parts of a drawing pass for padding, so what is not `present` still counts as flat.
    """
    if min(values.shape[1:]) < 3:
        return False
    if _is_mask(values, present):
        return True
    highest, lowest = (_ring(values, pick) for pick in (np.maximum, np.minimum))
    middle = values[:, 1:-1, 1:-1]
    lone = np.count_nonzero(((middle > highest) | (middle < lowest)) & present[:, 1:-1, 1:-1])
    repeats = (middle == values[:, 1:-1, 2:]) | (middle == values[:, 2:, 1:-1])
    uneven = (highest > lowest) & (present[:, 1:-1, 1:-1] | repeats)
    count = np.count_nonzero(uneven)
    most = _STRAYS if 2 * np.count_nonzero(highest == lowest) > middle.size else _DRAWING_EXTREMES
    return bool(
        lone < most * count and np.count_nonzero(repeats & uneven) > _DRAWING_REPEATS * count
    )


def _is_mask(values: NDArray[Any], present: Mask) -> bool:
    """Tell whether a few values form patches, however fine, or are two that no counter gives."""
    data = values[present]
    if len(np.unique(data[:: 1 + data.size // 500])) > _MASK_LEVELS:
        return False
    levels = np.unique(data).astype(float)
    if len(levels) == 2 and levels[1] - levels[0] != 1:
        return True
    return len(levels) <= _MASK_LEVELS and all(
        np.mean(one[:, 1:] != one[:, :-1]) < _PATCHY * np.mean(one[:, 3:] != one[:, :-3])
        for one in (values, values.swapaxes(1, 2))
        if one.shape[1] > 3
    )


def _ring(values: NDArray[Any], pick: np.ufunc) -> NDArray[Any]:
    """Return the largest or smallest of each inner pixel's eight neighbours."""
    vertical = pick(values[:, :-2], values[:, 2:])
    columns = pick(vertical, values[:, 1:-1])
    return np.asarray(pick(vertical[:, :, 1:-1], pick(columns[:, :, :-2], columns[:, :, 2:])))

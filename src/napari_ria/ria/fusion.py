"""Fusing the fits of the sub-images in the Haar wavelet domain."""

import numpy as np

from ..kernels.functions import Floats, kernel, subroutine
from ..kernels.matrices import dense
from ..kernels.threads import in_strips

_HALF = np.float32(0.5)


def fuse(fits: Floats, rule: str, tau: float | Floats) -> Floats:
    """Merge the fits along the first axis; the last two axes are the plane.

    The low bands are averaged. A detail is zero where every fit's is below `tau`, one number or
    one for each 2×2 block. Elsewhere it is their mean (``"gated"``) or the largest in magnitude
    (``"max"``). ``"average"`` is the plain mean of the fits.
    """
    if rule == "average":
        return np.asarray(fits.mean(axis=0))
    height, width = fits.shape[-2:]
    if height % 2 or width % 2:
        margins = [(0, 0)] * (fits.ndim - 2) + [(0, height % 2), (0, width % 2)]
        fits = np.pad(fits, margins, mode="edge")
    blocks = fits.shape[-2] // 2, fits.shape[-1] // 2
    limits = dense(tau, (*fits.shape[1:-2], *blocks)).reshape(-1, *blocks)
    stack = dense(fits, fits.shape).reshape(len(fits), -1, *fits.shape[-2:])
    out = np.empty(stack.shape[1:], np.float32)
    in_strips(lambda a, b: _fuse(stack, rule == "max", limits, a // 2, b // 2, out), out.shape)
    return out.reshape(fits.shape[1:])[..., :height, :width]


# What the fits so far make of one detail: their sum, the highest and the lowest.
_Detail = tuple[np.float32, np.float32, np.float32]


@kernel
def _fuse(fits: Floats, largest: bool, tau: Floats, first: int, stop: int, out: Floats) -> None:
    """Fuse these rows of 2×2 blocks of fits with the axes (fit, plane, y, x)."""
    share, zero = np.float32(1 / len(fits)), np.float32(0)
    for plane in range(len(out)):
        for row in range(first, stop):
            for column in range(tau.shape[2]):
                y, x, low = 2 * row, 2 * column, zero
                downs = acrosses = diagonals = zero, zero, zero
                for fit in range(len(fits)):
                    a, b = fits[fit, plane, y, x], fits[fit, plane, y, x + 1]
                    c, d = fits[fit, plane, y + 1, x], fits[fit, plane, y + 1, x + 1]
                    low += ((a + b) + (c + d)) * _HALF * share
                    downs = _joined(downs, ((a + b) - (c + d)) * _HALF)
                    acrosses = _joined(acrosses, ((a - b) + (c - d)) * _HALF)
                    diagonals = _joined(diagonals, ((a - b) - (c - d)) * _HALF)
                down = _kept(downs, largest, share, tau[plane, row, column])
                across = _kept(acrosses, largest, share, tau[plane, row, column])
                diagonal = _kept(diagonals, largest, share, tau[plane, row, column])
                out[plane, y, x] = ((low + down) + (across + diagonal)) * _HALF
                out[plane, y, x + 1] = ((low + down) - (across + diagonal)) * _HALF
                out[plane, y + 1, x] = ((low - down) + (across - diagonal)) * _HALF
                out[plane, y + 1, x + 1] = ((low - down) - (across - diagonal)) * _HALF


@subroutine
def _joined(detail: _Detail, value: np.float32) -> _Detail:
    return detail[0] + value, max(detail[1], value), min(detail[2], value)


@subroutine
def _kept(detail: _Detail, largest: bool, share: np.float32, tau: np.float32) -> np.float32:
    summed, highest, lowest = detail
    value = (highest if highest >= -lowest else lowest) if largest else summed * share
    return value * np.float32(max(highest, -lowest) >= tau)

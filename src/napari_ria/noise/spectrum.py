"""The power spectrum of noise that neighbouring pixels share.

A spectrum is a table in the layout of ``numpy.fft.rfft2``: N rows for the frequencies down the
columns, and N/2 + 1 columns for those along the rows. Its mean over all frequencies is 1, so it
says how the variance is spread and not how large it is.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

Table = NDArray[np.float64]
Rows = tuple[tuple[float, ...], ...]

#: The rows of a spectrum that is worked out here. It resolves correlation over about 8 pixels.
SIDE = 16
# Power below this share of the mean counts as this share, so that it has a logarithm.
_LEAST = 1e-4
# The middle frequency of the finest wavelet level, in cycles a pixel; each level halves it.
_FINEST = 0.42


def radius(side: int) -> Table:
    """Return each entry's distance from zero frequency, in cycles a pixel."""
    return np.asarray(np.hypot(np.fft.fftfreq(side)[:, None], np.fft.rfftfreq(side)))


def normalised(table: Table | Rows) -> Table:
    """Return `table` with a mean of 1 over all frequencies, the mirrored ones included."""
    table = np.maximum(table, _LEAST * np.max(table))
    mean = (2 * table.sum() - table[:, [0, -1]].sum()) / len(table) ** 2
    return np.asarray(table / mean)


def resampled(table: Table | Rows, shape: tuple[int, int]) -> Table:
    """Return a spectrum at the frequencies of ``rfft2`` for planes of this `shape`."""
    logs, side = np.log(normalised(table)), len(table)

    def weights(frequencies: NDArray[np.floating], count: int) -> Table:
        distance = abs(
            (frequencies[:, None] * side - np.arange(count) + side / 2) % side - side / 2
        )
        return np.asarray(np.maximum(1 - distance, 0))

    down = weights(np.fft.fftfreq(shape[0]), side)
    across = weights(np.fft.rfftfreq(shape[1]), side // 2 + 1)
    return np.asarray(np.exp(np.einsum("yj,xj->yx", np.einsum("yi,ij->yj", down, logs), across)))


def from_levels(factors: Sequence[float]) -> Table:
    """Return the spectrum, alike in all directions, with this power in each wavelet level."""
    if not len(factors):
        return np.ones((SIDE, SIDE // 2 + 1))
    level = np.log2(_FINEST / np.maximum(radius(SIDE), 1e-3))
    logs = np.log(np.maximum(factors, _LEAST))
    return np.asarray(np.exp(np.interp(level, np.arange(len(logs)), logs)))


@lru_cache(maxsize=64)
def to_levels(table: Rows) -> tuple[float, ...]:
    """Return a spectrum's mean power in the three finest wavelet levels."""
    side = 4 * SIDE
    power = resampled(table, (side, side))
    highest = np.maximum(abs(np.fft.fftfreq(side))[:, None], np.fft.rfftfreq(side))
    bands = [(highest > 2.0 ** -(n + 2)) & (highest <= 2.0 ** -(n + 1)) for n in range(3)]
    return tuple(round(float(power[band].mean()), 4) for band in bands)


def neighbour_correlations(table: Table | Rows) -> tuple[float, float]:
    """Return the correlation between neighbours in a column, and between those in a row."""
    covariance = np.fft.irfft2(resampled(table, (4 * SIDE, 4 * SIDE)))
    return float(covariance[1, 0] / covariance[0, 0]), float(covariance[0, 1] / covariance[0, 0])

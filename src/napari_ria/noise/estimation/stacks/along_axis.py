"""The noise that a stack's planes share: a fixed pattern, and a correlation between neighbours.

Both show as a covariance between planes that is as strong in the finest detail as in coarser
detail. That of a specimen falls steeply with the frequency.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ....kernels.blurs import local_mean
from ....kernels.functions import Floats
from ...clipping import Numbers

# Covariances are read in the cosine transforms of blocks, in a coarse, a fine and the finest band.
_BLOCK = 8
_ORDER = np.add.outer(np.arange(_BLOCK), np.arange(_BLOCK)).ravel()
_BANDS = np.array([(low <= _ORDER) & (high >= _ORDER) for low, high in ((2, 4), (6, 8), (9, 14))])
_TREND = 2.0
# This share of the blocks is used: those with the least coarse detail.
_FLATTEST = 0.4
_FEWEST_BLOCKS = 20
# Of the excess of the fine band over the finest, a specimen adds at most this share to the finest.
_LEAK = 0.8
# A fixed pattern and a correlation count from these shares of the variance, where they begin to
# cost quality, and from this many standard errors.
_LEAST_PATTERN, _LEAST_CORRELATION = 0.02, 0.1
_SIGNIFICANT = 4.0
# Beyond this correlation, differences between neighbours hold too little of the noise to scale up.
_MOST_CORRELATION = 0.9
# Planes are blurred unlike if the logarithm of the finest band's power mostly strays by the first
# number, and by the second more than that of the fine band. Chance gives under half of each.
_UNLIKE = (0.25, 0.12)


@dataclass(frozen=True)
class AlongAxis:
    """What runs of planes show.

    `pattern` is the variance of the fixed pattern, and `correlation` that of the other noise at
    lags of 1, 2, … planes. `prefers_differences` says that the differences between neighbouring
    planes hold less structure than the planes do, and `blur_differs` that the noise of some planes
    is blurred more than that of others.
    """

    pattern: float = 0.0
    correlation: tuple[float, ...] = ()
    prefers_differences: bool = False
    blur_differs: bool = False


def measure_along(runs: Floats, valid: NDArray[np.bool_]) -> AlongAxis:
    """Read the `valid` pixels of runs of consecutive planes, with the axes (run, plane, y, x)."""
    if min(runs.shape[2:]) < _BLOCK or runs.shape[1] < 2:
        return AlongAxis()
    covariances, powers, numbers = _covariances(runs, valid)
    in_planes, in_differences = covariances[0], covariances[0] - covariances[1]
    noise = in_differences[1:].mean(axis=0)
    if len(noise) < _FEWEST_BLOCKS:
        return AlongAxis()
    flat = np.argsort(in_planes[0] / noise)[: max(int(_FLATTEST * len(noise)), _FEWEST_BLOCKS)]
    # Each block is weighted by its precision.
    weights = np.maximum(noise[flat], np.median(noise[flat])) ** -2.0
    blocks = covariances[..., flat]
    means = np.average(blocks, axis=2, weights=weights)
    pattern = _floor(means[-1], 1.0)
    error = np.sqrt(np.sum((weights * (blocks[-1, 2] - means[-1, 2])) ** 2)) / weights.sum()
    changing = means[:-1] - means[-1]
    variance = max(float(changing[0, 2]), 1e-30)
    if pattern < max(_LEAST_PATTERN * (variance + pattern), _SIGNIFICANT * error):
        pattern = 0.0
    # Noise that neighbouring pixels share is itself stronger in the fine band than in the finest.
    tilt = float(np.clip(changing[0, 1] / variance, 1, 1.5))
    found = np.array([_floor(lag, tilt) / variance for lag in changing[1:]])
    found = np.minimum.accumulate(found.clip(0, _MOST_CORRELATION))
    if not (found > max(_LEAST_CORRELATION, _SIGNIFICANT * error / variance)).any():
        found = found[:0]
    structure = [
        np.mean(np.log1p(abs(one[0] / one[1:].mean(axis=0)))) for one in (in_differences, in_planes)
    ]
    return AlongAxis(
        pattern,
        tuple(round(float(value), 3) for value in found[found > _LEAST_CORRELATION / 4]),
        bool(structure[0] < structure[1] and pattern < variance),
        _blur_differs(powers[..., flat], numbers[flat]),
    )


def _blur_differs(powers: Numbers, runs: NDArray[np.intp]) -> bool:
    """Tell whether the finest band varies within the runs, and by more than the fine band does."""
    large = [run for run in np.unique(runs) if np.sum(runs == run) >= _FEWEST_BLOCKS / 4]
    if not large:
        return False
    logs = np.log([powers[..., runs == run].sum(axis=2) + 1e-30 for run in large])
    _, fine, finest = (logs - np.median(logs, axis=1, keepdims=True)).reshape(-1, 3).T
    tilts = (finest - fine) * np.sign(finest)
    return bool(np.median(abs(finest)) > _UNLIKE[0] and np.median(tilts) > _UNLIKE[1])


def _covariances(
    runs: Floats, valid: NDArray[np.bool_]
) -> tuple[Numbers, Numbers, NDArray[np.intp]]:
    """Return each block's covariances by lag and band, its powers by plane and band, its run."""
    count, length, height, width = runs.shape
    values, weight = (a.reshape(-1, height, width).astype(np.float32) for a in (runs, valid))
    detail = (values - local_mean(values, weight, _TREND)) * weight

    def blocks(planes: Floats) -> Floats:
        rows, columns = height // _BLOCK, width // _BLOCK
        whole = planes[:, : rows * _BLOCK, : columns * _BLOCK]
        split = whole.reshape(count, length, rows, _BLOCK, columns, _BLOCK)
        return split.transpose(1, 0, 2, 4, 3, 5).reshape(length, -1, _BLOCK, _BLOCK)

    shares = blocks(weight).mean(axis=(2, 3))
    cosines = fft.dctn(blocks(detail), axes=(2, 3), norm="ortho").reshape(*shares.shape, -1)
    means = _BANDS / _BANDS.sum(axis=1, keepdims=True)
    found = []
    for lag in range(length):
        first, second = slice(0, length - lag), slice(lag, length)
        pairs = (shares[first] * shares[second] if lag else shares).sum(axis=0)
        products = np.einsum("tbk,tbk->kb", cosines[first], cosines[second], dtype=float)
        found.append(means @ products / np.maximum(pairs, 1e-6))
    covariances = np.array(found)
    changes = (covariances[0, 1:] - covariances[1, 1:]).min(axis=0) > 1e-6 * covariances[0, 2]
    kept = changes & (shares.mean(axis=0) > 0.5)
    powers = (np.square(cosines) @ means.T).swapaxes(1, 2)
    return covariances[..., kept], powers[..., kept], np.flatnonzero(kept) * count // len(kept)


def _floor(bands: Numbers, tilt: float) -> float:
    """Return the part of the finest band that no specimen explains; noise has this `tilt`."""
    _, fine, finest = bands
    return max(float(finest - _LEAK * max(fine - tilt * finest, 0)), 0.0)

"""Peers for stacks. Each takes (plane, y, x), scaled so that its noise has a deviation of 1."""

from importlib.util import find_spec
from itertools import product

import numpy as np
from numpy.typing import NDArray

NO_BM4D = "BM4D is left out: it needs a run without `--quick` and the `benchmark` extra."


def local_pca(stack: NDArray, side: int, threshold: float) -> NDArray:
    """Keep, in half-overlapping blocks through all planes, the components that pass the noise.

    `threshold` is a multiple of the largest singular value that noise alone would give.
    """
    sums, counts = np.zeros(stack.shape), np.zeros(stack.shape[1:])
    starts = [{*range(0, n - side, side // 2), max(n - side, 0)} for n in stack.shape[1:]]
    for y, x in product(*starts):
        box = np.s_[..., y : y + side, x : x + side]
        matrix = stack[box].reshape(len(stack), -1)
        mean = matrix.mean(axis=0)
        left, values, right = np.linalg.svd(matrix - mean, full_matrices=False)
        values *= values > threshold * np.sqrt(matrix.shape).sum()
        sums[box] += (mean + left * values @ right).reshape(stack[box].shape)
        counts[box] += 1
    return sums / counts


def has_bm4d(quick: bool) -> bool:
    """Tell whether BM4D takes part; a quick run is the same with and without the package."""
    return not quick and find_spec("bm4d") is not None


def bm4d(stack: NDArray) -> NDArray:
    """Run both stages of BM4D."""
    import bm4d as package

    # The package's matching thresholds assume intensities from 0 to 1.
    low, span = stack.min(), np.ptp(stack)
    return package.bm4d((stack - low) / span, 1 / span) * span + low

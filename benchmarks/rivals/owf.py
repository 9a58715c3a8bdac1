"""The optimal weights filter (OWF) of Jin, Grama and Liu, for Gaussian noise.

It is non-local means with triangular weights, whose bandwidth each pixel solves for. This version
is written from those formulas and has not been checked against the authors' code. Departure: all
pixels of a patch count alike in its distance, with no kernel that favours the centre.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter

# Rows at a time: each pixel holds a distance to every other in its window.
_BAND = 96


def owf(image: NDArray, sigma: float, patch: int = 13, window: int = 13) -> NDArray:
    """Denoise `image`; `patch` and the search `window` are odd side lengths."""
    reach, half = window // 2, patch // 2
    padded = np.pad(image.astype(np.float32), reach + half, "symmetric")
    bands = []
    for top in range(0, len(image), _BAND):
        block = padded[top : top + _BAND + 2 * (reach + half)]
        around = sliding_window_view(block, (window, window))
        around = around.reshape(*around.shape[:2], -1)
        squares = np.square(around - around[..., window**2 // 2, None])
        inside = np.s_[half : around.shape[0] - half, half : around.shape[1] - half]
        distances = np.sqrt(uniform_filter(squares, (patch, patch, 1))[inside].clip(0))
        weights = optimal_weights(np.maximum(distances - np.float32(2**0.5 * sigma), 0), sigma)
        bands.append((weights * around[inside]).sum(axis=-1))
    return np.concatenate(bands)


def optimal_weights(distances: NDArray, sigma: float) -> NDArray:
    """Return weights ∝ max(0, a − d) along the last axis, where Σ d·max(0, a − d) = σ²."""
    ordered = np.sort(distances, axis=-1)
    # With the k nearest inside the bandwidth the equation is linear, and each such root is at or
    # above the true one. Where all distances are 0, the root is huge and the weights are equal.
    totals = np.maximum(ordered.cumsum(axis=-1), 1e-12 * sigma)
    bandwidth = ((sigma**2 + np.square(ordered).cumsum(axis=-1)) / totals).min(-1, keepdims=True)
    weights = np.maximum(bandwidth - distances, 0)
    return weights / weights.sum(axis=-1, keepdims=True)

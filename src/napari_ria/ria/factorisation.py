"""Low-rank matrix factorisation by alternating minimisation (LRMF-AM) of one sampled matrix."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ..kernels.matrices import ROWS, aligned, multiply, round_up
from ..kernels.vectors import LANES, Floats, kernel, load, splat, store

# The randomised range finder looks at this many directions beyond the rank, and sharpens them by
# two power steps, as Halko, Martinsson and Tropp advise for slowly falling spectra.
_OVERSAMPLING = 6
_POWER_STEPS = 2

# Each diagonal entry grows by this share per component, to stay above float32 rounding.
_DAMPING = 2e-7


def leading_components(matrix: Floats, rank: int, seed: int) -> tuple[Floats, Floats]:
    """Return the first `rank` left singular vectors and singular values, with no full SVD."""
    count = min(rank + _OVERSAMPLING, *matrix.shape)
    padded = _padded(matrix)
    right = np.random.default_rng(seed).standard_normal((matrix.shape[1], count), np.float32)
    for _ in range(_POWER_STEPS + 1):
        left = np.linalg.qr(_times(padded, False, right)[: matrix.shape[0], :count])[0]
        right, triangle = np.linalg.qr(_times(padded, True, left)[: matrix.shape[1], :count])
    rotation, values, _ = np.linalg.svd(triangle.T)
    return np.einsum("ik,kj->ij", left, rotation[:, :rank]), values[:rank]


def alternate(
    values: Floats, weights: Floats, left: Floats, ridge: float
) -> Iterator[tuple[Floats, Floats]]:
    """Yield ever better factors A (M×r) and B (N×r) of `values`, starting from A = `left`.

    Each sweep solves for all of B and then for all of A, so it cannot raise the objective
    ``sum(weights * (values - A @ B.T)**2) + ridge * (sum(A**2) + sum(B**2))``.
    """
    height, width = values.shape
    weighted, weights = _padded(weights * values), _padded(weights)
    by_row = [np.ascontiguousarray(matrix.T) for matrix in (weighted, weights)]
    while True:
        right = _least_squares(weighted, weights, left, ridge)[:width]
        left = _least_squares(by_row[0], by_row[1], right, ridge)[:height]
        yield left, right


def low_rank_fit(
    values: Floats, weights: Floats, start: Floats, ridge: float, sweeps: int
) -> Floats:
    """Return the product of the factors that `alternate` reaches in this many sweeps."""
    left, right = next(islice(alternate(values, weights, start, ridge), sweeps - 1, None))
    return _times(_padded(left), False, right.T)[: len(left), : len(right)]


def _least_squares(weighted: Floats, weights: Floats, factor: Floats, ridge: float) -> Floats:
    """Solve the ridge regression of every column on `factor`, over that column's own pixels."""
    rank = factor.shape[1]
    factor = np.ascontiguousarray(_padded(factor).T[:rank])
    rows, columns = np.tril_indices(rank)
    products = np.zeros((round_up(len(rows), ROWS), factor.shape[1]), np.float32)
    np.multiply(factor[rows], factor[columns], out=products[: len(rows)])
    grams = np.empty((len(products), weights.shape[1]), np.float32)
    multiply(products, False, weights, grams, False)
    solution = np.empty((round_up(rank), weights.shape[1]), np.float32)
    multiply(_padded(factor), False, weighted, solution, False)
    solve_columns(grams, solution, rank, np.float32(ridge))
    return solution[:rank].T


@kernel
def solve_columns(grams: Floats, sides: Floats, rank: int, ridge: np.float32) -> None:
    """Overwrite each column of `sides` with the solution of ``(gram + ridge * I) x = side``.

    Each column of `grams` holds one lower triangle, row by row, and is overwritten with its LDLᵀ
    factors. The vector lanes run across the columns.
    """
    width = grams.shape[1]
    for column in range(0, width, LANES):
        for i in range(rank):
            row = i * (i + 1) // 2 * width + column
            diagonal = load(grams, row + i * width) + splat(ridge)
            pivot = diagonal * splat(1 + _DAMPING * rank)
            side = load(sides, i * width + column)
            for j in range(i):
                other = j * (j + 1) // 2 * width + column
                entry = load(grams, row + j * width)
                for k in range(j):
                    entry = entry - load(grams, row + k * width) * load(grams, other + k * width)
                store(grams, row + j * width, entry)
            for j in range(i):
                entry = load(grams, row + j * width)
                ratio = entry / load(grams, (j * (j + 1) // 2 + j) * width + column)
                store(grams, row + j * width, ratio)
                pivot = pivot - ratio * entry
                side = side - ratio * load(sides, j * width + column)
            store(grams, row + i * width, pivot)
            store(sides, i * width + column, side)
        for i in range(rank - 1, -1, -1):
            pivot = load(grams, (i * (i + 1) // 2 + i) * width + column)
            side = load(sides, i * width + column) / pivot
            for j in range(i + 1, rank):
                ratio = load(grams, (j * (j + 1) // 2 + i) * width + column)
                side = side - ratio * load(sides, j * width + column)
            store(sides, i * width + column, side)


def _padded(matrix: Floats) -> Floats:
    """Return `matrix` with zeros added to fill whole vectors along both axes."""
    height, width = matrix.shape
    if height % LANES == width % LANES == 0:
        return np.ascontiguousarray(matrix, np.float32)
    padded = aligned(round_up(height), round_up(width))
    padded[:height, :width] = matrix
    return padded


def _times(padded: Floats, transpose: bool, right: Floats) -> Floats:
    right = _padded(right)
    out = np.empty((padded.shape[transpose], right.shape[1]), np.float32)
    multiply(padded, transpose, right, out, False)
    return out

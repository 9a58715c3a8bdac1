"""Low-rank matrix factorisation by alternating minimisation (LRMF-AM) of one sampled matrix."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ..kernels.functions import Floats, kernel
from ..kernels.matrices import SUMS, dense, multiply, product, round_up
from ..kernels.memory import aligned, recycled
from ..kernels.vectors import LANES, load, load_block, splat, store, store_block, transpose_block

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
    values, weights = _padded(values), _padded(weights)
    rows, columns = weights.shape
    by_column = recycled(2, columns // LANES, rows, LANES)
    by_row = recycled(2, rows // LANES, columns, LANES)
    _pack(values, weights, by_column, by_row)
    while True:
        right = _least_squares(by_column, left, ridge)[:width]
        left = _least_squares(by_row, right, ridge)[:height]
        yield left, right


def low_rank_fit(
    values: Floats, weights: Floats, start: Floats, ridge: float, sweeps: int
) -> Floats:
    """Return the product of the factors that `alternate` reaches in this many sweeps."""
    left, right = next(islice(alternate(values, weights, start, ridge), sweeps - 1, None))
    return _times(_padded(left), False, right.T)[: len(left), : len(right)]


@kernel
def _pack(values: Floats, weights: Floats, by_column: Floats, by_row: Floats) -> None:
    """Store ``weights * values`` and `weights` in panels of 16 columns, and of 16 rows.

    A panel stays in the cache while it is multiplied, which 16 columns of a wide matrix do not.
    """
    height, width = weights.shape
    for top in range(0, height, LANES):
        for left in range(0, width, LANES):
            square = left * height + top * LANES
            for row in range(LANES):
                at = (top + row) * width + left
                store(by_column, square + row * LANES, load(weights, at) * load(values, at))
                store(by_column, weights.size + square + row * LANES, load(weights, at))
            for half in range(0, by_row.size, weights.size):
                rows = load_block(by_column, half + square, LANES, LANES)
                store_block(by_row, half + top * width + left * LANES, LANES, transpose_block(rows))


def _least_squares(panels: Floats, factor: Floats, ridge: float) -> Floats:
    """Solve the ridge regression of every column on `factor`, over that column's own pixels."""
    (length, rank), (_, count, height, _) = factor.shape, panels.shape
    # The spare columns keep the rows that are read together out of each other's cache sets.
    terms = np.zeros((round_up(rank, SUMS), height + LANES), np.float32)
    terms[:rank, :length] = factor.T
    pairs = np.zeros((round_up(rank * (rank + 1) // 2, SUMS), height + LANES), np.float32)
    solutions = aligned(count, len(terms), LANES)
    _regress(panels, terms, pairs, aligned(len(pairs), LANES), solutions, rank, np.float32(ridge))
    return solutions[:, :rank].swapaxes(1, 2).reshape(-1, rank)


@kernel
def _regress(
    panels: Floats,
    terms: Floats,
    pairs: Floats,
    grams: Floats,
    solutions: Floats,
    rank: int,
    ridge: np.float32,
) -> None:
    """Regress each panel on the first `rank` rows of `terms`; `pairs` and `grams` are room."""
    length = terms.shape[1]
    for i in range(rank):
        for j in range(i + 1):
            for at in range(0, length, LANES):
                pair = load(terms, i * length + at) * load(terms, j * length + at)
                store(pairs, (i * (i + 1) // 2 + j) * length + at, pair)
    for panel in range(len(solutions)):
        product(pairs, False, panels[1, panel], grams, False)
        product(terms, False, panels[0, panel], solutions[panel], False)
        solve_columns(grams, solutions[panel], rank, ridge)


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
        return dense(matrix, matrix.shape)
    padded = aligned(round_up(height), round_up(width))
    padded[:height, :width] = matrix
    return padded


def _times(padded: Floats, transpose: bool, right: Floats) -> Floats:
    right = _padded(right)
    out = np.empty((padded.shape[transpose], right.shape[1]), np.float32)
    multiply(padded, transpose, right, out, False)
    return out

"""The leading components of one group of patches, by alternating least squares.

A group is a matrix with a row for each patch. Components are found 16 at a time, one in each lane.
"""

import numpy as np

from ...kernels.functions import Floats, kernel, subroutine
from ...kernels.matrices import product
from ...kernels.vectors import (
    LANES,
    add_scaled,
    add_square,
    dot_lanes,
    keep_apart,
    load,
    load_block,
    splat,
    store,
    store_block,
    total,
    transpose_block,
    zero_block,
)

# The first sweep need not be orthonormalised, unless a group's energy exceeds the noise variance so
# far that float32 would lose its weak components beside the strong ones.
_STEEP = 2e4
# A basis has a row for each of a patch's 64 pixels, which makes four squares of 16 rows.
_SQUARES = 4
_SQUARE = LANES * LANES


@kernel
def centre(group: Floats, mean: Floats) -> float:
    """Take the mean patch off `group`, keep it in `mean`, and return the energy that is left."""
    size, pixels = group.shape
    energy = splat(0)
    for part in range(0, pixels, LANES):
        sums = splat(0)
        for at in range(part, group.size, pixels):
            sums = sums + load(group, at)
        sums = sums * splat(1 / size)
        store(mean, part, sums)
        for at in range(part, group.size, pixels):
            value = load(group, at) - sums
            store(group, at, value)
            energy = add_square(energy, value)
    return np.float64(total(energy))


@kernel
def factorise(
    group: Floats,
    energy: float,
    noise: float,
    sweeps: int,
    basis: Floats,
    loadings: Floats,
    energies: Floats,
) -> None:
    """Approximate `group` by ``loadings @ basis.T``, starting from the given `loadings`.

    With an orthonormal basis, the least-squares step for either factor is one matrix product, and
    the columns converge to the singular vectors in order. `energies` gets their squared singular
    values, and needs room for two vectors.
    """
    # Each product multiplies the factors by about the root of the energy; this keeps them in range.
    scale = splat(1 / np.sqrt(energy + 1e-12))
    for sweep in range(sweeps):
        for at in range(0, loadings.size, LANES):
            store(loadings, at, load(loadings, at) * scale)
        product(group, True, loadings, basis, False)
        if sweep or sweeps == 1 or energy > _STEEP * noise:
            orthonormalise(basis, energies)
        else:
            for at in range(0, basis.size, LANES):
                store(basis, at, load(basis, at) * scale)
        product(group, False, basis, loadings, False)
    squares = splat(0)
    for at in range(0, loadings.size, LANES):
        squares = add_square(squares, load(loadings, at))
    store(energies, 0, squares)


@kernel
def orthonormalise(matrix: Floats, scratch: Floats) -> None:
    """Run modified Gram-Schmidt on a 64×16 matrix; a column that adds nothing new becomes zero."""
    # With each square transposed, a column is four vectors, and finished ones cost nothing.
    transpose_squares(matrix, matrix, _SQUARE, LANES)
    for index in range(LANES):
        column = load_block(matrix, index * LANES, _SQUARE, _SQUARES)
        scratch[index] = total(dot_lanes(column, column))
    for index in range(LANES):
        column = load_block(matrix, index * LANES, _SQUARE, _SQUARES)
        square = total(dot_lanes(column, column))
        # What is left of a column under this share of its length is rounding, in no set direction.
        inverse = (
            np.float32(1) / square if square > 1e-11 * scratch[index] + 1e-30 else np.float32(0)
        )
        # All the ratios come first, so that no subtraction waits for its own sum.
        for other in range(index + 1, LANES):
            later = load_block(matrix, other * LANES, _SQUARE, _SQUARES)
            scratch[LANES + other] = total(dot_lanes(column, later)) * -inverse
        for other in range(index + 1, LANES):
            later = load_block(matrix, other * LANES, _SQUARE, _SQUARES)
            later = add_scaled(later, column, splat(scratch[LANES + other]))
            store_block(matrix, other * LANES, _SQUARE, later)
        column = add_scaled(zero_block(_SQUARES), column, splat(np.sqrt(inverse)))
        store_block(matrix, index * LANES, _SQUARE, column)
    transpose_squares(matrix, matrix, _SQUARE, LANES)


@subroutine
def transpose_squares(matrix: Floats, out: Floats, apart: int, width: int) -> None:
    """Write the transposed squares of `matrix` this far `apart` in `out`, with rows of `width`."""
    keep_apart()
    for square in range(matrix.size // _SQUARE):
        rows = load_block(matrix, square * _SQUARE, LANES, LANES)
        store_block(out, square * apart, width, transpose_block(rows))


@kernel
def optimal_gain(energy: float, noise: float, rows: int, columns: int) -> float:
    """Return Gavish and Donoho's shrinkage of a component with this squared singular value."""
    excess = energy - noise * (rows + columns)
    room = excess * excess - 4 * rows * columns * noise * noise
    return float(np.sqrt(room) / energy) if excess > 0 and room > 0 else 0.0

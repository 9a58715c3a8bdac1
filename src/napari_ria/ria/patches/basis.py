"""The leading components of one group of patches, by alternating least squares.

A group is a matrix with a row for each patch. Components are found 16 at a time, one in each lane.
"""

from typing import Any

import numpy as np

from ...kernels.matrices import multiply
from ...kernels.vectors import (
    LANES,
    Floats,
    kernel,
    lanes_after,
    load,
    multiply_add,
    splat,
    spread,
    store,
    subroutine,
    total,
)

# The first sweep need not be orthonormalised, unless a group's energy exceeds the noise variance so
# far that float32 would lose its weak components beside the strong ones.
_STEEP = 2e4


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
            energy = multiply_add(value, value, energy)
    return float(total(energy))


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
        multiply(group, True, loadings, basis, False)
        if sweep or sweeps == 1 or energy > _STEEP * noise:
            orthonormalise(basis, energies)
        else:
            for at in range(0, basis.size, LANES):
                store(basis, at, load(basis, at) * scale)
        multiply(group, False, basis, loadings, False)
    squares = splat(0)
    for at in range(0, loadings.size, LANES):
        squares = multiply_add(load(loadings, at), load(loadings, at), squares)
    store(energies, 0, squares)


@kernel
def orthonormalise(matrix: Floats, scratch: Floats) -> None:
    """Run modified Gram-Schmidt on the 16 columns; one that adds nothing new becomes zero."""
    store(scratch, LANES, _column_products(matrix, 0, True))
    for column in range(LANES):
        store(scratch, 0, _column_products(matrix, column, False))
        # What is left of a column under this share of its length is rounding, in no set direction.
        fresh = scratch[column] > 1e-11 * scratch[LANES + column] + 1e-30
        inverse = np.float32(1) / scratch[column] if fresh else np.float32(0)
        scratch[LANES + column] = np.sqrt(inverse)
        ratios = load(scratch, 0) * splat(-inverse) * lanes_after(column)
        for at in range(0, matrix.size, LANES):
            store(matrix, at, multiply_add(spread(matrix, at + column), ratios, load(matrix, at)))
    scales = load(scratch, LANES)
    for at in range(0, matrix.size, LANES):
        store(matrix, at, load(matrix, at) * scales)


@subroutine
def _column_products(matrix: Floats, column: int, own: bool) -> Any:
    """Return each column's dot product with one `column`, or with itself if `own`."""
    a = b = c = d = splat(0)
    for at in range(0, matrix.size, 4 * LANES):
        w, x = load(matrix, at), load(matrix, at + LANES)
        y, z = load(matrix, at + 2 * LANES), load(matrix, at + 3 * LANES)
        a = multiply_add(w if own else spread(matrix, at + column), w, a)
        b = multiply_add(x if own else spread(matrix, at + LANES + column), x, b)
        c = multiply_add(y if own else spread(matrix, at + 2 * LANES + column), y, c)
        d = multiply_add(z if own else spread(matrix, at + 3 * LANES + column), z, d)
    return (a + b) + (c + d)


@kernel
def optimal_gain(energy: float, noise: float, rows: int, columns: int) -> float:
    """Return Gavish and Donoho's shrinkage of a component with this squared singular value."""
    excess = energy - noise * (rows + columns)
    room = excess * excess - 4 * rows * columns * noise * noise
    return float(np.sqrt(room) / energy) if excess > 0 and room > 0 else 0.0

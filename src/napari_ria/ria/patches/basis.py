"""The leading components of one group of patches, by alternating least squares.

A group is a matrix with a row for each patch. Components are found 16 at a time, one in each lane.
"""

import numpy as np

from ...kernels.functions import Floats, kernel
from ...kernels.matrices import product
from ...kernels.vectors import (
    LANES,
    add_scaled,
    add_square,
    dot_lanes,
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
# A patch's 64 pixels fill four vectors.
_PARTS = 4
_PIXELS = _PARTS * LANES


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
    components: Floats,
    basis: Floats,
    loadings: Floats,
    energies: Floats,
) -> None:
    """Approximate `group` by ``loadings @ components``, starting from the given `loadings`.

    With an orthonormal basis, the least-squares step for either factor is one matrix product, and
    the columns converge to the singular vectors in order. `energies` gets their squared singular
    values, and needs room for two vectors. `basis` gets the transposed components.
    """
    # Each product multiplies the factors by about the root of the energy; this keeps them in range.
    scale = splat(1 / np.sqrt(energy + 1e-12))
    for sweep in range(sweeps):
        for at in range(0, loadings.size, LANES):
            store(loadings, at, load(loadings, at) * scale)
        product(loadings, True, group, components, False)
        if sweep or sweeps == 1 or energy > _STEEP * noise:
            orthonormalise(components, energies)
        else:
            for at in range(0, components.size, LANES):
                store(components, at, load(components, at) * scale)
        for part in range(_PARTS):
            square = load_block(components, part * LANES, _PIXELS, LANES)
            store_block(basis, part * LANES * LANES, LANES, transpose_block(square))
        product(group, False, basis, loadings, False)
    squares = splat(0)
    for at in range(0, loadings.size, LANES):
        squares = add_square(squares, load(loadings, at))
    store(energies, 0, squares)


@kernel
def orthonormalise(matrix: Floats, scratch: Floats) -> None:
    """Run modified Gram-Schmidt on 16 rows of 64; a row that adds nothing new becomes zero."""
    for index in range(LANES):
        row = load_block(matrix, index * _PIXELS, LANES, _PARTS)
        scratch[index] = total(dot_lanes(row, row))
    for index in range(LANES):
        row = load_block(matrix, index * _PIXELS, LANES, _PARTS)
        square = total(dot_lanes(row, row))
        # What is left of a row under this share of its length is rounding, in no set direction.
        inverse = (
            np.float32(1) / square if square > 1e-11 * scratch[index] + 1e-30 else np.float32(0)
        )
        # All the ratios come first, so that no subtraction waits for its own sum.
        for other in range(index + 1, LANES):
            later = load_block(matrix, other * _PIXELS, LANES, _PARTS)
            scratch[LANES + other] = total(dot_lanes(row, later)) * -inverse
        for other in range(index + 1, LANES):
            later = load_block(matrix, other * _PIXELS, LANES, _PARTS)
            later = add_scaled(later, row, splat(scratch[LANES + other]))
            store_block(matrix, other * _PIXELS, LANES, later)
        row = add_scaled(zero_block(_PARTS), row, splat(np.sqrt(inverse)))
        store_block(matrix, index * _PIXELS, LANES, row)


@kernel
def optimal_gain(energy: float, noise: float, rows: int, columns: int) -> float:
    """Return Gavish and Donoho's shrinkage of a component with this squared singular value."""
    excess = energy - noise * (rows + columns)
    room = excess * excess - 4 * rows * columns * noise * noise
    return float(np.sqrt(room) / energy) if excess > 0 and room > 0 else 0.0

"""The loadings of a group's patches, by ridge regression over their good pixels alone."""

import numpy as np

from ...kernels.functions import Floats, subroutine
from ...kernels.matrices import product
from ...kernels.vectors import LANES, load, multiply_add, splat, store, total

# Keeps the mean patch in place at a pixel that hardly any patch of the group has seen.
_MEAN_RIDGE = 0.05


@subroutine
def refine_loadings(
    residual: Floats,
    weights: Floats,
    bases: Floats,
    transposed: Floats,
    variances: Floats,
    loadings: Floats,
    steps: int,
    change: Floats,
    scratch: Floats,
) -> None:
    """Lower ``sum(weights * residual**2) + sum(loadings**2 / variances)`` by conjugate gradients.

    `residual` is the data minus the fit, and follows the loadings and the mean patch as they move.
    `bases`, their `transposed` copies, `variances` and `loadings` hold one entry for each block of
    16 components. `change` and `scratch` are room to work in.
    """
    sums = splat(0)
    for at in range(0, weights.size, LANES):
        sums = sums + load(weights, at)
    typical = total(sums) / weights.size
    _refit_mean(residual, weights, typical)
    previous = np.float32(0)
    for step in range(steps if len(bases) else 0):
        for at in range(0, weights.size, LANES):
            store(change, at, load(weights, at) * load(residual, at))
        sums = splat(0)
        for block in range(len(bases)):
            descent, current = scratch[0, block], loadings[block]
            product(change, False, bases[block], descent, False)
            ridge = splat(1) / load(variances, block * LANES)
            # Even weights would make the system diagonal, which is the preconditioner.
            inverse = splat(1) / (ridge + splat(typical))
            for at in range(0, descent.size, LANES):
                slope = load(descent, at) - ridge * load(current, at)
                store(descent, at, slope * inverse)
                sums = multiply_add(slope, slope * inverse, sums)
        steepness = total(sums)
        # The weights are even, or the steps have converged.
        if steepness <= 1e-3 * previous or steepness == 0:
            break
        keep = splat(steepness / previous if previous else 0)
        previous = steepness
        sums = splat(0)
        for block in range(len(bases)):
            descent, direction = scratch[0, block], scratch[1, block]
            ridge = splat(1) / load(variances, block * LANES)
            for at in range(0, direction.size, LANES):
                value = load(descent, at)
                if step:
                    value = multiply_add(keep, load(direction, at), value)
                store(direction, at, value)
                sums = multiply_add(value * ridge, value, sums)
            product(direction, False, transposed[block], change, block > 0)
        for at in range(0, weights.size, LANES):
            sums = multiply_add(load(change, at) * load(weights, at), load(change, at), sums)
        length = splat(steepness / (total(sums) + 1e-30))
        for at in range(0, weights.size, LANES):
            store(residual, at, load(residual, at) - length * load(change, at))
        for block in range(len(bases)):
            current, direction = loadings[block], scratch[1, block]
            for at in range(0, current.size, LANES):
                store(current, at, multiply_add(length, load(direction, at), load(current, at)))
    _refit_mean(residual, weights, typical)


@subroutine
def _refit_mean(residual: Floats, weights: Floats, typical: float) -> None:
    size, pixels = residual.shape
    for part in range(0, pixels, LANES):
        sums, counts = splat(0), splat(_MEAN_RIDGE * size * typical + 1e-30)
        for at in range(part, weights.size, pixels):
            sums = multiply_add(load(weights, at), load(residual, at), sums)
            counts = counts + load(weights, at)
        shift = sums / counts
        for at in range(part, weights.size, pixels):
            store(residual, at, load(residual, at) - shift)

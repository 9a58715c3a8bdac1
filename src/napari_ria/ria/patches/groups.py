"""LRMF-AM of groups of similar patches: gather them, fit them, and add the fits back."""

import threading
from typing import NamedTuple

import numpy as np

from ...kernels.functions import Floats, kernel, subroutine
from ...kernels.matrices import product
from ...kernels.memory import aligned
from ...kernels.vectors import LANES, add_rows, load, load_rows, multiply_add, splat, store, total
from .basis import centre, factorise, optimal_gain
from .matching import PATCH, Indices
from .regression import refine_loadings

PIXELS = PATCH * PATCH
#: The most components of a group. What lies beyond is kept as far as it exceeds the noise.
LARGEST_RANK = 2 * LANES

# A pilot has been shrunk once already, so its components understate the true variance by about
# this factor; and those below this share of the noise are mostly noise that it let through.
_PILOT_BOOST = 3.0
_PILOT_FLOOR = 0.6
# A component that keeps less than this share of its data is no reason to look for 16 more.
_NEGLIGIBLE_GAIN = 0.15
# A group is flat, and its mean is its fit, if a noisy source varies by less than this share of the
# noise, or if all of a pilot's variance in one component would still be negligible.
_FLAT_SOURCE = 1.0
_FLAT_PILOT = 0.3
#: A patch is most reliable at its centre; a mild taper along both axes also hides its edges.
TAPER = np.kaiser(PATCH, 1.5).astype(np.float32)

_THREAD = threading.local()


class Images(NamedTuple):
    """The images that a pass reads, each with the axes (plane, y, x).

    A first fit shrinks the components of `values`, whose noise variance is about `noise`. A refit
    takes the components from `pilot`, the estimate so far, and fits their loadings to `values`,
    with `weights` as inverse variances.
    """

    pilot: Floats
    noise: Floats
    values: Floats
    weights: Floats


class Workspace(NamedTuple):
    """Room for one thread to fit groups of one size."""

    groups: Floats
    bases: Floats
    transposed: Floats
    loadings: Floats
    directions: Floats
    variances: Floats
    vectors: Floats
    start: Floats
    taper: Floats


def thread_workspace(size: int) -> Workspace:
    """Return the calling thread's room for groups of `size` patches."""
    spaces: dict[int, Workspace] = vars(_THREAD).setdefault("spaces", {})
    if size not in spaces:
        spaces[size] = make_workspace(size)
    return spaces[size]


def make_workspace(size: int) -> Workspace:
    """Return room for groups of `size` patches, a multiple of 8."""
    blocks = LARGEST_RANK // LANES
    return Workspace(
        aligned(3, size, PIXELS),
        aligned(blocks, PIXELS, LANES),
        aligned(blocks, LANES, PIXELS),
        aligned(blocks, size, LANES),
        aligned(2, blocks, size, LANES),
        aligned(blocks, LANES),
        aligned(2, PIXELS),
        np.random.default_rng(0).standard_normal((blocks, size, LANES), np.float32),
        np.outer(TAPER, TAPER),
    )


@kernel
def fit_groups(
    images: Images,
    matches: Indices,
    rank: int,
    sweeps: int,
    steps: int,
    top: int,
    sums: Floats,
    counts: Floats,
    space: Workspace,
) -> None:
    """Fit each group of `matches`, and add its weighted and tapered patches to `sums`.

    `counts` gets the weight of each patch at its middle. Both hold the rows from `top` on. With
    `steps` at 0 it is a first fit; otherwise it is a refit, whose loadings take that many steps.
    """
    _, height, width = images.pilot.shape
    group, weights, fit = space.groups[0], space.groups[1], space.groups[2]
    mean = space.vectors[0]
    noise_map, middles = images.noise.reshape(-1), counts.reshape(-1)
    for patches in matches:
        noise = 0.0
        for patch in patches:
            noise += noise_map[patch + (PATCH // 2 - 1) * (width + 1)]
        noise /= len(patches)
        _gather(images.pilot if steps else images.values, patches, group)
        blocks, freedom, left = _learn(group, noise, rank, sweeps, steps > 0, space)
        for at in range(0, fit.size, LANES):
            store(fit, at, load(mean, at % PIXELS))
        for block in range(blocks):
            product(space.loadings[block], False, space.transposed[block], fit, True)
        if steps:
            _gather_residual(images, patches, fit, left, group, weights)
            refine_loadings(
                group,
                weights,
                space.bases[:blocks],
                space.transposed,
                space.variances,
                space.loadings,
                steps,
                fit,
                space.directions,
            )
            # At full rank, the data may hold more beyond the components than the pilot shows.
            more = _excess(group, weights, noise + left) if blocks * LANES >= LARGEST_RANK else 0.0
            _take_off(images.values, patches, group, weights, left, more, fit)
        # A fit with few components has let little noise through, and counts for more.
        weight = np.float32(1 / (1 + freedom))
        # A group lies in one plane.
        skipped = (top + patches[0] // (height * width) * (height - sums.shape[1])) * width
        for row, patch in enumerate(patches):
            middles[patch - skipped + PATCH // 2 * (width + 1)] += weight
            for part in range(PIXELS // LANES):
                share = splat(weight) * load(space.taper, part * LANES)
                values = share * load(fit, row * PIXELS + part * LANES)
                add_rows(sums, patch - skipped + 2 * part * width, width, values)


@subroutine
def _gather(image: Floats, patches: Indices, group: Floats) -> None:
    width = image.shape[2]
    for row, patch in enumerate(patches):
        for part in range(PIXELS // LANES):
            rows = load_rows(image, patch + 2 * part * width, width)
            store(group, row * PIXELS + part * LANES, rows)


@subroutine
def _learn(
    group: Floats, noise: float, rank: int, sweeps: int, pilot: bool, space: Workspace
) -> tuple[int, float, float]:
    """Find the mean and the components of `group`, block by block while they matter.

    Returns the number of blocks, the sum of the components' gains, and the variance left over.
    """
    size, energies = len(group), space.vectors[1]
    energy = centre(group, space.vectors[0])
    if energy < noise * size * (_FLAT_PILOT if pilot else _FLAT_SOURCE * PIXELS):
        return 0, 0.0, 0.0
    block, freedom = 0, 0.0
    while True:
        basis, loadings = space.bases[block], space.loadings[block]
        for at in range(0, loadings.size, LANES):
            store(loadings, at, load(space.start, block * loadings.size + at))
        transposed, weakest = space.transposed[block], 1.0
        factorise(group, energy, noise, sweeps, transposed, basis, loadings, energies)
        for lane in range(LANES):
            found = energies[lane] * (block * LANES + lane < rank)
            energy = max(energy - found, 0.0)
            variance = _PILOT_BOOST * found * found / (found + _PILOT_FLOOR * noise * size) / size
            gain = variance / (variance + noise)
            gain = gain if pilot else optimal_gain(found, noise, size, PIXELS)
            space.variances[block, lane] = max(variance, 1e-9 * noise)
            energies[lane] = found > 0 if pilot else gain
            freedom, weakest = freedom + gain, min(weakest, gain)
        block += 1
        done = weakest < _NEGLIGIBLE_GAIN or block * LANES >= rank
        if not done:
            product(loadings, False, transposed, space.groups[2], False)
            squares = splat(0)
            for at in range(0, group.size, LANES):
                rest = load(group, at) - load(space.groups[2], at)
                store(group, at, rest)
                squares = multiply_add(rest, rest, squares)
            energy = total(squares)
        for at in range(0, loadings.size, LANES):
            store(loadings, at, load(loadings, at) * load(energies, 0))
        if done:
            return block, freedom, energy / group.size if rank >= LARGEST_RANK else 0.0


@subroutine
def _gather_residual(
    images: Images, patches: Indices, fit: Floats, left: float, residual: Floats, weights: Floats
) -> None:
    """Gather what the `fit` leaves of the values, and their weights if `left` joins the noise."""
    width = images.values.shape[2]
    for row, patch in enumerate(patches):
        for part in range(PIXELS // LANES):
            start, at = patch + 2 * part * width, row * PIXELS + part * LANES
            store(residual, at, load_rows(images.values, start, width) - load(fit, at))
            weight = load_rows(images.weights, start, width)
            store(weights, at, weight / multiply_add(weight, splat(left), splat(1)))


@subroutine
def _take_off(
    values: Floats,
    patches: Indices,
    residual: Floats,
    weights: Floats,
    left: float,
    more: float,
    fit: Floats,
) -> None:
    """Set `fit` to the values, less the `residual` as far as `left` and `more` make it noise."""
    width = values.shape[2]
    for row, patch in enumerate(patches):
        for part in range(PIXELS // LANES):
            start, at = patch + 2 * part * width, row * PIXELS + part * LANES
            good = load(weights, at)
            lost = multiply_add(splat(-left), good, splat(1))
            if more:
                lost = lost / multiply_add(good, splat(more), splat(1))
            store(fit, at, load_rows(values, start, width) - lost * load(residual, at))


@subroutine
def _excess(residual: Floats, weights: Floats, expected: float) -> float:
    """Return by how much the weighted mean square of `residual` exceeds what is `expected`."""
    squares = sums = splat(0)
    for at in range(0, residual.size, LANES):
        rest, weight = load(residual, at), load(weights, at)
        squares, sums = multiply_add(rest * weight, rest, squares), sums + weight
    return max(total(squares) / (total(sums) + 1e-30) - expected, 0.0)

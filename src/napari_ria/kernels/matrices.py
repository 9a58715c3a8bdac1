"""Small dense matrix kernels. Unlike BLAS, they start no threads and sum in a fixed order."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .functions import Floats, kernel, subroutine
from .vectors import (
    ACCUMULATORS,
    LANES,
    add_scaled,
    keep_apart,
    load,
    load_block,
    spread_block,
    store_block,
    zero_block,
)

#: The rows of a product come in multiples of this.
ROWS = 8
#: Kernels keep this many sums at once: a divisor of `ROWS` that stays in registers. Each choice
#: fills eight or more of them, enough to keep two multiply-add units busy.
SUMS = 8 if ACCUMULATORS >= 8 else 4 if ACCUMULATORS >= 4 else 2
# Where twice as many fit, each value that is read serves two vectors, which is half again as fast.
_IN_PAIRS = ACCUMULATORS >= 2 * SUMS


@kernel
def multiply(left: Floats, transpose: bool, right: Floats, out: Floats, add: bool) -> None:
    """Set `out` to ``left @ right``, or to ``left.T @ right``; or `add` that to it.

    `out` has a multiple of `ROWS` rows and of `LANES` columns.
    """
    product(left, transpose, right, out, add)


@subroutine
def product(left: Floats, transpose: bool, right: Floats, out: Floats, add: bool) -> None:
    """Do what `multiply` does, from within a kernel; `SUMS` need only divide the rows."""
    keep_apart()
    rows, columns = out.shape
    step, along = (1, left.shape[1]) if transpose else (left.shape[1], 1)
    paired = columns // (2 * LANES) * (2 * LANES) if _IN_PAIRS else 0
    for row in range(0, rows, SUMS):
        for column in range(0, paired, 2 * LANES):
            at = row * columns + column
            sums = load_block(out, at, columns, SUMS) if add else zero_block(SUMS)
            more = load_block(out, at + LANES, columns, SUMS) if add else zero_block(SUMS)
            for inner in range(right.shape[0]):
                factors = spread_block(left, row * step + inner * along, step, SUMS)
                sums = add_scaled(sums, factors, load(right, inner * columns + column))
                more = add_scaled(more, factors, load(right, inner * columns + column + LANES))
            store_block(out, at, columns, sums)
            store_block(out, at + LANES, columns, more)
        for column in range(paired, columns, LANES):
            at = row * columns + column
            sums = load_block(out, at, columns, SUMS) if add else zero_block(SUMS)
            for inner in range(right.shape[0]):
                factors = spread_block(left, row * step + inner * along, step, SUMS)
                sums = add_scaled(sums, factors, load(right, inner * columns + column))
            store_block(out, at, columns, sums)


def round_up(count: int, multiple: int = LANES) -> int:
    """Return the first multiple of `multiple` that holds `count`."""
    return -(-count // multiple) * multiple


def dense(array: ArrayLike, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> NDArray[Any]:
    """Return `array`, or a copy, in this `shape` and the one layout that kernels compile for."""
    if np.shape(array) != shape:
        array = np.broadcast_to(array, shape)
    array = np.asarray(array, dtype, "C")
    return array if array.flags.behaved else array.copy()


def times(left: ArrayLike, right: ArrayLike) -> Floats:
    """Return ``left @ right`` in float32, by BLAS; see `one_blas_thread`."""
    return np.asarray(np.asarray(left, np.float32) @ np.asarray(right, np.float32))


def mix(loadings: Floats, images: Floats) -> Floats:
    """Return ``loadings @ images`` along the first axis."""
    return times(loadings, images.reshape(len(images), -1)).reshape(-1, *images.shape[1:])

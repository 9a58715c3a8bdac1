"""Small dense matrix kernels. Unlike BLAS, they start no threads and sum in a fixed order."""

import math

import numpy as np

from .vectors import ACCUMULATORS, LANES, Floats, add_outer, kernel, load, load_block, store_block, zero_block

#: The rows of a product come in multiples of this.
ROWS = 8
#: Kernels keep this many sums at once: a divisor of `ROWS` that stays in registers. Each choice
#: fills eight or more of them, enough to keep two multiply-add units busy.
SUMS = 8 if ACCUMULATORS >= 8 else 4 if ACCUMULATORS >= 4 else 2


@kernel
def multiply(left: Floats, transpose: bool, right: Floats, out: Floats, add: bool) -> None:
    """Set `out` to ``left @ right``, or to ``left.T @ right``; or `add` that to it.

    `out` has a multiple of `ROWS` rows and of `LANES` columns.
    """
    rows, columns = out.shape
    step, along = (1, left.shape[1]) if transpose else (left.shape[1], 1)
    for row in range(0, rows, SUMS):
        for column in range(0, columns, LANES):
            at = row * columns + column
            sums = load_block(out, at, columns, SUMS) if add else zero_block(SUMS)
            for inner in range(right.shape[0]):
                values = load(right, inner * columns + column)
                sums = add_outer(sums, left, row * step + inner * along, step, values)
            store_block(out, at, columns, sums)


def round_up(count: int, multiple: int = LANES) -> int:
    """Return the first multiple of `multiple` that holds `count`."""
    return -(-count // multiple) * multiple


def aligned(*shape: int) -> Floats:
    """Return zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    raw = np.zeros(size + LANES, np.float32)
    start = -raw.ctypes.data % (4 * LANES) // 4
    return raw[start : start + size].reshape(shape)

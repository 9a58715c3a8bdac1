"""Small dense matrix kernels. Unlike BLAS, they start no threads and sum in a fixed order."""

import math

import numpy as np

from .vectors import LANES, Floats, kernel, load, multiply_add, splat, spread, store

#: `multiply` works on this many rows at once, enough to keep two multiply-add units busy.
ROWS = 8


@kernel
def multiply(left: Floats, transpose: bool, right: Floats, out: Floats, add: bool) -> None:
    """Set `out` to ``left @ right``, or to ``left.T @ right``; or `add` that to it.

    `out` has a multiple of `ROWS` rows and of `LANES` columns.
    """
    rows, columns = out.shape
    step, along = (1, left.shape[1]) if transpose else (left.shape[1], 1)
    for row in range(0, rows, ROWS):
        for column in range(0, columns, LANES):
            s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = splat(0)
            if add:
                at = row * columns + column
                s0, s1 = load(out, at), load(out, at + columns)
                s2, s3 = load(out, at + 2 * columns), load(out, at + 3 * columns)
                s4, s5 = load(out, at + 4 * columns), load(out, at + 5 * columns)
                s6, s7 = load(out, at + 6 * columns), load(out, at + 7 * columns)
            for inner in range(right.shape[0]):
                values = load(right, inner * columns + column)
                at = row * step + inner * along
                s0 = multiply_add(spread(left, at), values, s0)
                s1 = multiply_add(spread(left, at + step), values, s1)
                s2 = multiply_add(spread(left, at + 2 * step), values, s2)
                s3 = multiply_add(spread(left, at + 3 * step), values, s3)
                s4 = multiply_add(spread(left, at + 4 * step), values, s4)
                s5 = multiply_add(spread(left, at + 5 * step), values, s5)
                s6 = multiply_add(spread(left, at + 6 * step), values, s6)
                s7 = multiply_add(spread(left, at + 7 * step), values, s7)
            at = row * columns + column
            store(out, at, s0)
            store(out, at + columns, s1)
            store(out, at + 2 * columns, s2)
            store(out, at + 3 * columns, s3)
            store(out, at + 4 * columns, s4)
            store(out, at + 5 * columns, s5)
            store(out, at + 6 * columns, s6)
            store(out, at + 7 * columns, s7)


def round_up(count: int, multiple: int = LANES) -> int:
    """Return the first multiple of `multiple` that holds `count`."""
    return -(-count // multiple) * multiple


def aligned(*shape: int) -> Floats:
    """Return zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    raw = np.zeros(size + LANES, np.float32)
    start = -raw.ctypes.data % (4 * LANES) // 4
    return raw[start : start + size].reshape(shape)

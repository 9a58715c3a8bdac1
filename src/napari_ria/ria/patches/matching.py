"""Finding the patches that are most like a reference patch."""

import numpy as np
from numpy.typing import NDArray

from ...kernels.vectors import (
    LANES,
    Floats,
    add_square,
    below,
    kernel,
    load,
    splat,
    spread,
    store,
    total,
)

Indices = NDArray[np.int32]

#: The side of a patch. Two of its rows fill one vector.
PATCH = 8
#: The side of the square of positions that is searched: two vectors.
WINDOW = 32
#: Planes before and after the reference's that are searched.
PLANE_REACH = 2
#: Distances to other planes count this much more. Among five times as many patches, more match
#: by their noise alone, and those would harm a scene that has changed.
OTHER_PLANE = 1.15
#: The least side of an image that holds a whole search window.
SMALLEST = WINDOW + PATCH - 1

# Halving the bracket's ratio this often narrows any float32 range to equal values.
_BISECTIONS = 28


@kernel
def match_patches(guide: Floats, references: Indices, distances: Floats, matches: Indices) -> None:
    """Fill each row of `matches` with the patches nearest to that reference, itself first.

    `guide` has the axes (channel, plane, y, x). A patch is named by the flat index of its top left
    pixel within a channel. `distances` is room for one value for each position searched.
    """
    _, depth, height, width = guide.shape
    for group in range(len(references)):
        reference = references[group]
        plane, y, x = reference // (height * width), reference // width % height, reference % width
        first, last = max(plane - PLANE_REACH, 0), min(plane + PLANE_REACH + 1, depth)
        top = min(max(y - WINDOW // 2, 0), height - SMALLEST)
        left = min(max(x - WINDOW // 2, 0), width - SMALLEST)
        corner = (first * height + top) * width + left
        for other in range(last - first):
            for row in range(0, WINDOW, 4):
                start = corner + (other * height + row) * width
                _measure(guide, reference, start, distances, (other * WINDOW + row) * WINDOW)
            if first + other != plane:
                for at in range(other * WINDOW**2, (other + 1) * WINDOW**2, LANES):
                    store(distances, at, load(distances, at) * splat(OTHER_PLANE))
        distances[((plane - first) * WINDOW + y - top) * WINDOW + x - left] = np.inf
        chosen = matches[group, 1:]
        _choose(distances, (last - first) * WINDOW * WINDOW, chosen)
        for index in range(len(chosen)):
            at = chosen[index]
            other, row, column = at // WINDOW**2, at // WINDOW % WINDOW, at % WINDOW
            chosen[index] = corner + (other * height + row) * width + column
        matches[group, 0] = reference


@kernel
def _measure(guide: Floats, reference: int, start: int, distances: Floats, at: int) -> None:
    """Store the squared distances to four rows of 32 patches, the first of which is at `start`."""
    _, depth, height, width = guide.shape
    a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = splat(0)
    for origin in range(0, guide.size, depth * height * width):
        for column in range(origin, origin + PATCH):
            # Going down a column, each row of candidates takes over the pixels of the one below.
            here = start + column
            p0, p1 = load(guide, here), load(guide, here + LANES)
            q0, q1 = load(guide, here + width), load(guide, here + width + LANES)
            r0, r1 = load(guide, here + 2 * width), load(guide, here + 2 * width + LANES)
            for row in range(PATCH):
                value, lowest = (
                    spread(guide, reference + column + row * width),
                    here + (row + 3) * width,
                )
                s0, s1 = load(guide, lowest), load(guide, lowest + LANES)
                a0, a1 = add_square(a0, p0 - value), add_square(a1, p1 - value)
                b0, b1 = add_square(b0, q0 - value), add_square(b1, q1 - value)
                c0, c1 = add_square(c0, r0 - value), add_square(c1, r1 - value)
                d0, d1 = add_square(d0, s0 - value), add_square(d1, s1 - value)
                p0, p1, q0, q1, r0, r1 = q0, q1, r0, r1, s0, s1
    for index, sums in enumerate((a0, a1, b0, b1, c0, c1, d0, d1)):
        store(distances, at + index * LANES, sums)


@kernel
def _choose(distances: Floats, count: int, chosen: Indices) -> None:
    """Fill `chosen` with the indices of the smallest of the first `count` distances.

    Counting how many lie under a limit takes a few vector steps, so bisecting for the limit is
    several times faster than sorting.
    """
    wanted = len(chosen)
    low, high = np.float32(1e-30), np.float32(3e38)
    for _ in range(_BISECTIONS):
        limit = np.sqrt(low) * np.sqrt(high)
        even = odd = splat(0)
        for at in range(0, count, 2 * LANES):
            even = even + below(load(distances, at), splat(limit))
            odd = odd + below(load(distances, at + LANES), splat(limit))
        under = total(even + odd)
        if under > wanted:
            high = limit
        else:
            low = limit
            if under == wanted:
                break
    found = 0
    for at in range(count):
        chosen[found] = at
        found += distances[at] < low
        if found == wanted:
            return
    # What is left is a tie.
    for at in range(count):
        chosen[found] = at
        found += low <= distances[at] <= high
        if found == wanted:
            return
    # Distances that overflowed leave the choice open, but every index must lie in the window.
    for at in range(found, wanted):
        chosen[at] = at

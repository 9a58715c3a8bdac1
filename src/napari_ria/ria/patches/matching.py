"""Finding the patches that are most like a reference patch."""

import numpy as np
from numpy.typing import NDArray

from ...kernels.functions import Floats, kernel, subroutine
from ...kernels.vectors import (
    ACCUMULATORS,
    LANES,
    add_distances,
    below,
    bits_below,
    load,
    load_block,
    lowest_bit,
    splat,
    spread,
    store_block,
    total,
    zero_block,
)

Indices = NDArray[np.int32]

#: The side of a patch. Two of its rows fill one vector.
PATCH = 8
#: The side of the square of positions that is searched: two vectors.
WINDOW = 32
#: The least side of an image that holds a whole search window.
SMALLEST = WINDOW + PATCH - 1

# Four rows of candidates are measured at once, each this many vectors wide.
_ACROSS = 2 if ACCUMULATORS >= 16 else 1
# Eight ever longer steps bracket any float32, and halving the bracket's ratio 28 times closes it.
_BISECTIONS = 36


@kernel
def match_patches(guide: Floats, references: Indices, distances: Floats, matches: Indices) -> None:
    """Fill each row of `matches` with the reference and the patches of its plane most like it.

    `guide` has the axes (channel, plane, y, x). A patch is named by the flat index of its top left
    pixel within a channel. `distances` is room for one value for each position searched.
    """
    _, _, height, width = guide.shape
    for group in range(len(references)):
        reference = references[group]
        plane, y, x = reference // (height * width), reference // width % height, reference % width
        top = min(max(y - WINDOW // 2, 0), height - SMALLEST)
        left = min(max(x - WINDOW // 2, 0), width - SMALLEST)
        corner = (plane * height + top) * width + left
        for row in range(0, WINDOW, 4):
            for part in range(0, WINDOW, _ACROSS * LANES):
                start = corner + row * width + part
                _measure(guide, reference, start, distances, row * WINDOW + part)
        distances[(y - top) * WINDOW + x - left] = np.inf
        chosen = matches[group, 1:]
        _choose(distances, WINDOW * WINDOW, chosen)
        for index in range(len(chosen)):
            chosen[index] = corner + chosen[index] // WINDOW * width + chosen[index] % WINDOW
        matches[group, 0] = reference


@subroutine
def _measure(guide: Floats, reference: int, start: int, distances: Floats, at: int) -> None:
    """Store the squared distances to four rows of patches, the first of which is at `start`."""
    _, depth, height, width = guide.shape
    a = b = c = d = zero_block(_ACROSS)
    for channel in range(len(guide)):
        # The guide is smooth, so every other column finds matches that are as good.
        for column in range(0, PATCH, 2):
            shift = channel * depth * height * width + column
            # Going down a column, each row of candidates takes over the pixels of the one below.
            p = load_block(guide, start + shift, LANES, _ACROSS)
            q = load_block(guide, start + shift + width, LANES, _ACROSS)
            r = load_block(guide, start + shift + 2 * width, LANES, _ACROSS)
            for row in range(PATCH):
                value = spread(guide, reference + shift + row * width)
                a = add_distances(a, p, value)
                b = add_distances(b, q, value)
                c = add_distances(c, r, value)
                p, q, r = q, r, load_block(guide, start + shift + (row + 3) * width, LANES, _ACROSS)
                d = add_distances(d, r, value)
    store_block(distances, at, LANES, a)
    store_block(distances, at + WINDOW, LANES, b)
    store_block(distances, at + 2 * WINDOW, LANES, c)
    store_block(distances, at + 3 * WINDOW, LANES, d)


@subroutine
def _choose(distances: Floats, count: int, chosen: Indices) -> None:
    """Fill `chosen` with the indices of the smallest of the first `count` distances.

    Counting how many lie under a limit takes a few vector steps, so bisecting for the limit is
    several times faster than sorting.
    """
    wanted = len(chosen)
    low, high = np.float32(1e-30), np.float32(3e38)
    # Any one distance is of the right order, which saves half of the steps.
    limit, reach = distances[0] if low < distances[0] < high else np.float32(1), np.float32(2)
    for _ in range(_BISECTIONS):
        limit = min(max(np.sqrt(low) * np.sqrt(high), limit / reach), limit * reach)
        reach *= reach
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
    for at in range(0, count, 2 * LANES):
        bits = bits_below(load(distances, at), splat(low))
        bits |= bits_below(load(distances, at + LANES), splat(low)) << LANES
        while bits and found < wanted:
            chosen[found] = at + lowest_bit(bits)
            found += 1
            bits &= bits - 1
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

"""Coarser levels by which to view a large plane, which cost nothing until they are read."""

import math

from ..checks import Pixels


def coarser_levels(pixels: Pixels, y: int, longest: int, coarsest: int) -> list[Pixels]:
    """Halve a plane that is over `longest` until it is at most `coarsest`; its rows are axis `y`.

    Examples
    --------
    >>> import numpy as np
    >>> [level.shape for level in coarser_levels(np.zeros((3, 8, 100)), 1, 60, 30)]
    [(3, 4, 50), (3, 2, 25)]
    """
    side = max(pixels.shape[y : y + 2])
    count = math.ceil(math.log2(side / coarsest)) if side > longest else 0
    steps = (slice(None, None, 2**power) for power in range(1, count + 1))
    return [pixels[(*[slice(None)] * y, step, step)] for step in steps]

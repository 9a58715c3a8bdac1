"""What the two methods take and give."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .matrices import Floats

#: Called with the share of the work that is done; it may raise to cancel the work.
Progress = Callable[[float], object]


@dataclass(frozen=True)
class Fit:
    """A method's work on one channel of one tile, in the unit of its `Observation`.

    `image` and `impulses` have the axes (plane, y, x); `fits` has one more in front.
    """

    image: Floats
    fits: Floats
    impulses: NDArray[np.bool_]
    ranks: tuple[int, ...] = ()


def part_of(progress: Progress, start: float, stop: float) -> Progress:
    """Return a callback that reports a whole task as the span from `start` to `stop`."""
    return lambda done: progress(start + (stop - start) * done)

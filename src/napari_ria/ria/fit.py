"""What both methods return."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..kernels.functions import Floats
from ..noise.observation import Data


@dataclass(frozen=True)
class Fit:
    """A method's work on one channel of one tile, in the unit of its `Observation`.

    `image` and `impulses` have the axes (plane, y, x); `fits` has one more in front. `error`
    is the expected size of the error of `image`, if it is known. `data` are the pixels as the
    default method has come to see them.
    """

    image: Floats
    fits: Floats
    impulses: NDArray[np.bool_]
    ranks: tuple[int, ...] = ()
    error: Floats | None = None
    data: Data | None = None

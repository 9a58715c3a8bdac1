"""A noise model at given places of the plane."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...noise.model import NoiseModel


def variance_map(model: NoiseModel, plane: NDArray[Any]) -> NDArray[np.float64]:
    """Return the variance of each pixel of a whole plane of true values, offsets included."""
    variance = model.variance(plane)
    if model.field:
        variance = variance * model.field_at(*(np.linspace(0, 1, n) for n in plane.shape))
    return np.asarray(variance + model.row_offsets**2 + model.column_offsets**2)

"""A noise model at given places of the plane."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays.layout import Layout
from ..noise.model import NoiseModel
from ..slices import Region

# A part's own grid is this fine, since its knots fall between those of the whole plane.
_KNOTS = 17


def variance_map(model: NoiseModel, plane: NDArray[Any]) -> NDArray[np.float64]:
    """Return the variance of each pixel of a whole plane of true values, offsets included."""
    variance = model.variance(plane)
    if model.field:
        variance = variance * model.field_at(*(np.linspace(0, 1, n) for n in plane.shape))
    return np.asarray(variance + model.row_offsets**2 + model.column_offsets**2)


def model_within(noise: NoiseModel, layout: Layout, region: Region) -> NoiseModel:
    """Return the model of `region` of an image, once that is cut out: its `field` is cut too."""
    places = [
        np.linspace(region[axis].start, region[axis].stop - 1, _KNOTS)
        / max(layout.shape[axis] - 1, 1)
        for axis in (layout.y, layout.x)
    ]
    if all((along[0], along[-1]) == (0, 1) for along in places):
        return noise
    return NoiseModel.of_channels(
        [
            replace(model, field=model.field_at(*places).tolist()) if model.field else model
            for model in noise.channels or (noise,)
        ]
    )

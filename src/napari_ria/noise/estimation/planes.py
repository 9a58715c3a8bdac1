"""The noise of one tile: where in the field it lies, and its own planes if planes differ."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model import NoiseModel
from .channel import estimate_channel
from .sample import Sample

# A smaller plane gives a level of noise, but no reliable curve or spectrum of its own.
_FEWEST_PIXELS = 96 * 96
# A plane keeps the shared model if its own variance is within this factor at all intensities, so
# that like planes are treated alike.
_ALIKE = 1.15


def local_noise(sample: Sample, model: NoiseModel) -> tuple[NoiseModel, NDArray[Any] | None]:
    """Return the model of `sample`, and a factor of the variance for each pixel, or None."""
    factors = np.ones(len(sample.values))
    if model.planes_differ:
        for index in range(len(factors)):
            piece = sample.pieces([index])
            own = estimate_channel(piece).model
            if not (own.read_noise or own.gain) or not (model.read_noise or model.gain):
                continue
            levels = np.quantile(piece.data[::7].astype(float), (0.2, 0.5, 0.8))
            ratios = np.log((own.variance(levels) + 1e-300) / (model.variance(levels) + 1e-300))
            same_ends = own.value_range == model.value_range or not (own.salt or own.pepper)
            if abs(ratios).max() < np.log(_ALIKE) and same_ends:
                continue
            if len(factors) == 1 and piece.present.sum() >= _FEWEST_PIXELS:
                model = own
            else:
                factors[index] = np.exp(np.median(ratios).clip(-20, 20))
    if not model.field:
        return model, None if (factors == 1).all() else factors[:, None, None]
    _, height, width = sample.values.shape
    down, across = sample.zoom
    fields = [
        model.field_at(
            (top + np.arange(height) * down) / sample.plane[0],
            (left + np.arange(width) * across) / sample.plane[1],
        )
        for _, top, left in sample.places
    ]
    return model, np.stack(fields) * factors[:, None, None]

"""What is known of each pixel of a camera, and how it corrects an image and its noise."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...kernels.blurs import local_mean
from ...kernels.functions import Floats
from ..model import NoiseModel
from ..observation import LEAST_VARIANCE

# The noise follows a mean of this width, so that a pixel's weight does not follow its own noise.
_LEVEL_BLUR = 2.0
# No pixel is trusted more than this many typical ones.
_LEAST_SCALE = 0.25


@dataclass(frozen=True, eq=False)
class Sensor:
    """The pixels of one channel. A pixel shows ``black + offset + response * light``, and noise.

    Attributes
    ----------
    black
        The black level that all pixels have in common.
    offset, response
        The second has a mean of 1.
    shading
        The smooth part of `response`, which the optics make.
    excess
        The variance of a pixel's read noise, less that of the mean pixel that is not `noisy`.
    noisy
        Pixels with so much read noise that they would mislead the noise estimate.
    broken
        Hot and dead pixels, which are filled from their neighbours.
    unlit
        Areas that the flat shows no light in. They are no data.
    """

    black: float
    offset: Floats
    response: Floats
    shading: Floats
    excess: Floats
    noisy: NDArray[np.bool_]
    broken: NDArray[np.bool_]
    unlit: NDArray[np.bool_]

    def part(self, index: tuple[slice | NDArray[np.generic], ...]) -> "Sensor":
        """Return the pixels at this index of the plane."""
        return replace(
            self, **{one.name: getattr(self, one.name)[index] for one in fields(self)[1:]}
        )

    def coarse(self, rows: NDArray[np.intp], columns: NDArray[np.intp]) -> "Sensor":
        """Return the sensor of a smaller copy of the image, in which only the shading is left."""
        own = self.part(np.ix_(rows, columns))
        zeros, none = np.zeros_like(own.offset), np.zeros_like(own.broken)
        return Sensor(self.black, zeros, own.shading, own.shading, zeros, none, none, own.unlit)

    def corrected(self, values: NDArray[Any]) -> NDArray[np.float64]:
        """Return planes as an even camera under even light would show them."""
        with np.errstate(over="ignore", invalid="ignore"):
            light = np.subtract(values, self.black, dtype=float) - self.offset
            return np.asarray(self.black + light / self.response)

    def evened(self, values: NDArray[Any], ends: tuple[float, float]) -> NDArray[np.float64]:
        """Return planes as an even camera would show them, which is where noise is measured.

        Values at the `ends` of the range were clipped or are impulses, and stay what they are.
        """
        with np.errstate(over="ignore", invalid="ignore"):
            even = self.black + (self.corrected(values) - self.black) * self.shading
        return np.where(np.isin(values, ends), values, even.clip(*ends))

    def variance_scale(
        self, corrected: NDArray[np.float64], good: NDArray[np.bool_], model: NoiseModel
    ) -> Floats:
        """Return each `corrected` pixel's variance, over what `model` gives for its value."""
        unit = float(np.hypot(model.read_noise, model.gain))
        if not unit:
            return np.ones(corrected.shape, np.float32)
        light = (np.where(good, corrected - self.black, 0) / unit).clip(-1e12, 1e12)
        light = unit * local_mean(
            light.astype(np.float32), good.astype(np.float32), _LEVEL_BLUR
        ).astype(float)
        least = LEAST_VARIANCE * unit**2
        seen = np.maximum(model.variance(self.black + self.response * light), least)
        own = np.maximum(seen + self.excess, _LEAST_SCALE * seen) / self.response**2
        return np.asarray(own / np.maximum(model.variance(self.black + light), least), np.float32)

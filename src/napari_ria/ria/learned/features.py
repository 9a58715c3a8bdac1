"""What the networks are shown.

Every input is in units of the local noise, so the unit of the intensity cannot matter.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...kernels.blurs import double, halve, smooth
from ...kernels.functions import Floats, kernel
from ...kernels.matrices import dense
from ...kernels.memory import recycled
from ...kernels.parts import by_pixels, by_planes
from ...kernels.threads import in_parallel

#: The number of inputs of either network. The first `GATED` can be passed on to the correction.
FEATURES = 12
GATED = {"frames": 5, "stacks": 8}

# Inputs grow with the root of large values, and stop here.
_LARGEST = np.float32(8)

# An input: a factor, and what makes the values that it multiplies.
_Input = tuple[float, Callable[[], ArrayLike]]


@dataclass(frozen=True)
class Evidence:
    """One channel's low-rank estimate and the data behind it, each by (plane, y, x).

    `at_end` marks clipped pixels. `photon` is the intensity of one photon, and `unwhitened` the
    share of the spectrum in which the noise is weaker than `variance` says.
    """

    estimate: Floats
    values: Floats
    weight: Floats
    variance: Floats
    present: NDArray[np.bool_]
    at_end: NDArray[np.bool_]
    photon: float
    unwhitened: float

    def planes(self, which: slice) -> "Evidence":
        """Return the evidence of some planes."""
        arrays = {name: a for name, a in vars(self).items() if isinstance(a, np.ndarray)}
        return replace(self, **cast(Any, {name: a[which] for name, a in arrays.items()}))

    @property
    def residual(self) -> Floats:
        """What the estimate leaves of the good pixels, in deviations of the noise."""
        return by_pixels(
            lambda weight, values, estimate, noise: weight * (values - estimate) / np.sqrt(noise),
            self.weight,
            self.values,
            self.estimate,
            self.variance,
        )


def frame_features(evidence: Evidence, pilot: Floats, fits: Floats) -> Floats:
    """Return the inputs for single frames, along a new first axis.

    `pilot` is the fusion of the sub-images' `fits`, from which the estimate was refitted.
    """
    estimate, residual, scale = evidence.estimate, evidence.residual, _scale(evidence)

    def spread(pilot: Floats, *fits: Floats) -> Floats:
        return np.asarray(np.sqrt(sum(np.square(fit - pilot) for fit in fits)))

    unbounded: list[_Input] = [
        (1, lambda: residual),
        *_detail_bands(estimate, scale),
        (3, lambda: (pilot - estimate) * scale),
        (5, lambda: smooth(residual, 1.5)),
        (5 / len(fits) ** 0.5, lambda: by_pixels(spread, pilot, *fits) * scale),
        (evidence.photon, lambda: scale),
    ]
    bounded: list[_Input] = [
        (2, lambda: evidence.present - evidence.weight),
        (1, lambda: ~evidence.present),
        (1, lambda: evidence.at_end * evidence.weight),
        (2, lambda: np.float32(evidence.unwhitened)),
    ]
    return _stacked(unbounded, bounded, estimate.shape)


class StackFeatures:
    """The inputs for a stack, which are made one plane at a time.

    `kept_noise` is the share of the noise that the components of the estimate held.
    """

    def __init__(self, evidence: Evidence, kept_noise: Floats) -> None:
        self.residual = evidence.residual
        self._evidence, self._kept_noise = (
            evidence,
            np.broadcast_to(kept_noise, self.residual.shape),
        )
        self._nearby = by_planes(lambda planes: smooth(planes, 1.5), self.residual)
        self._neighbours = neighbours(len(self.residual), 1)

    def of(self, at: int) -> Floats:
        """Return the inputs for one plane, along a new first axis."""
        own, (before, after) = self._evidence.planes(slice(at, at + 1)), self._neighbours
        estimate, scale = own.estimate, _scale(own)

        def beside(planes: Floats) -> Floats:
            return np.asarray(planes[before[at]] + planes[after[at]])

        unbounded: list[_Input] = [
            (1, lambda: self.residual[at]),
            *_detail_bands(estimate, scale),
            (1.5, lambda: (beside(self._evidence.estimate) - 2 * estimate) * scale),
            (5, lambda: self._nearby[at]),
            (0.7, lambda: beside(self.residual)),
            (3.5, lambda: beside(self._nearby)),
            (own.photon, lambda: scale),
        ]
        bounded: list[_Input] = [
            (2, lambda: 1 - own.weight),
            (2, lambda: np.sqrt(self._kept_noise[at]) - 0.5),
            (2, lambda: np.float32(own.unwhitened)),
        ]
        return _stacked(unbounded, bounded, estimate.shape)[:, 0]


def neighbours(count: int, distance: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return the planes this far before and after each of `count`, mirrored at the ends."""
    planes = np.pad(np.arange(count), distance, "reflect")
    return planes[:count], planes[-count:]


def _scale(evidence: Evidence) -> Floats:
    return by_pixels(lambda variance: 1 / np.sqrt(variance), evidence.variance)


def _detail_bands(estimate: Floats, scale: Floats) -> list[_Input]:
    """Return the estimate's detail, beyond means of three widths."""
    half, shape = smooth(halve(estimate), 1.3), estimate.shape

    def wide() -> Floats:
        return double(double(smooth(halve(half), 1.8), half.shape), shape)

    return [
        (4, lambda: (estimate - smooth(estimate, 1.0)) * scale),
        (3, lambda: (estimate - double(half, shape)) * scale),
        (2, lambda: (estimate - wide()) * scale),
    ]


def _stacked(unbounded: list[_Input], bounded: list[_Input], shape: tuple[int, ...]) -> Floats:
    """Return all inputs along a new first axis, the `unbounded` ones compressed."""
    out, inputs = recycled(FEATURES, *shape), unbounded + bounded

    def fill(index: int) -> None:
        factor, values = np.float32(inputs[index][0]), inputs[index][1]()
        if index < len(unbounded):
            _compress(dense(values, np.shape(values)).ravel(), factor, out[index].ravel())
        else:
            np.multiply(factor, values, out=out[index])

    in_parallel(fill, range(FEATURES))
    return out


@kernel
def _compress(values: Floats, factor: np.float32, out: Floats) -> None:
    for at in range(len(values)):
        value = factor * values[at]
        value /= np.sqrt(np.float32(1) + abs(value) * np.float32(0.25))
        out[at] = min(max(value, -_LARGEST), _LARGEST)

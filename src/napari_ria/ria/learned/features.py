"""What the networks are shown.

Every input is in units of the local noise, so the unit of the intensity cannot matter.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from ...kernels.blurs import double, halve, smooth
from ...kernels.functions import Floats
from ...kernels.threads import in_parallel

#: The number of inputs of either network. The first `GATED` can be passed on to the correction.
FEATURES = 12
GATED = {"frames": 5, "stacks": 8}

# Inputs grow with the root of large values, and stop here.
_LARGEST = 8.0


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
    absent: Floats
    at_end: Floats
    photon: float
    unwhitened: float

    def planes(self, which: slice) -> "Evidence":
        """Return the evidence of some planes."""
        arrays = {name: a for name, a in vars(self).items() if isinstance(a, np.ndarray) and a.ndim}
        return replace(self, **cast(Any, {name: a[which] for name, a in arrays.items()}))

    @property
    def residual(self) -> Floats:
        """What the estimate leaves of the good pixels, in deviations of the noise."""
        return np.asarray(self.weight * (self.values - self.estimate) / np.sqrt(self.variance))


def frame_features(evidence: Evidence, pilot: Floats, fits: Floats) -> Floats:
    """Return the inputs for single frames, along a new first axis.

    `pilot` is the fusion of the sub-images' `fits`, from which the estimate was refitted.
    """
    scale, residual = 1 / np.sqrt(evidence.variance), evidence.residual

    def spread() -> Floats:
        return np.asarray(np.sqrt(sum(np.square(fit - pilot) for fit in fits)))

    unbounded: list[Callable[[], Floats]] = [
        lambda: residual,
        *_detail_bands(evidence.estimate, scale),
        lambda: 3 * (pilot - evidence.estimate) * scale,
        lambda: 5 * smooth(residual, 1.5),
        lambda: 5 / len(fits) ** 0.5 * spread() * scale,
        lambda: evidence.photon * scale,
    ]
    out = _compressed(unbounded, residual.shape)
    out[8], out[9] = 2 * (1 - evidence.weight - evidence.absent), evidence.absent
    out[10], out[11] = evidence.at_end * evidence.weight, 2 * evidence.unwhitened
    return out


def stack_features(evidence: Evidence, kept_noise: Floats) -> Floats:
    """Return the inputs for a stack, along a new first axis.

    `kept_noise` is the share of the noise that the components of the estimate held.
    """
    estimate, scale, residual = evidence.estimate, 1 / np.sqrt(evidence.variance), evidence.residual
    before, after = neighbours(len(estimate), 1)
    nearby = smooth(residual, 1.5)
    unbounded: list[Callable[[], Floats]] = [
        lambda: residual,
        *_detail_bands(estimate, scale),
        lambda: 1.5 * (estimate[before] + estimate[after] - 2 * estimate) * scale,
        lambda: 5 * nearby,
        lambda: 0.7 * (residual[before] + residual[after]),
        lambda: 3.5 * (nearby[before] + nearby[after]),
        lambda: evidence.photon * scale,
    ]
    out = _compressed(unbounded, residual.shape)
    out[9], out[10] = 2 * (1 - evidence.weight), 2 * np.sqrt(kept_noise) - 1
    out[11] = 2 * evidence.unwhitened
    return out


def neighbours(count: int, distance: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return the planes this far before and after each of `count`, mirrored at the ends."""
    planes = np.pad(np.arange(count), distance, "reflect")
    return planes[:count], planes[-count:]


def _detail_bands(estimate: Floats, scale: Floats) -> list[Callable[[], Floats]]:
    """Return what makes the estimate's detail, beyond means of three widths."""
    half, shape = smooth(halve(estimate), 1.3), estimate.shape

    def wide() -> Floats:
        return double(double(smooth(halve(half), 1.8), half.shape), shape)

    return [
        lambda: 4 * (estimate - smooth(estimate, 1.0)) * scale,
        lambda: 3 * (estimate - double(half, shape)) * scale,
        lambda: 2 * (estimate - wide()) * scale,
    ]


def _compressed(unbounded: list[Callable[[], Floats]], shape: tuple[int, ...]) -> Floats:
    """Return room for all inputs, with these as the first."""
    out = np.empty((FEATURES, *shape), np.float32)

    def compress(index: int) -> None:
        planes = unbounded[index]()
        (planes / np.sqrt(1 + abs(planes) / 4)).clip(-_LARGEST, _LARGEST, out=out[index])

    in_parallel(compress, range(len(unbounded)))
    return out

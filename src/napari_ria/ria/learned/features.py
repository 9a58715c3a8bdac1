"""What the network is shown, and how its outputs become a correction.

Every input is in units of the local noise, so the unit of the intensity cannot matter.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...kernels.blurs import double, halve, smooth
from ...kernels.functions import Floats
from ...kernels.threads import in_parallel

#: The number of inputs. The first `GATED` of them can be passed on to the correction.
FEATURES = 12
GATED = 5

# Inputs grow with the root of large values, and stop here.
_LARGEST = 8.0


@dataclass(frozen=True)
class Evidence:
    """The low-rank fits of one channel and the data behind them, each by (plane, y, x).

    `pilot` is the fusion of the sub-images' `fits`, and `estimate` the refit that started from it.
    `at_end` marks clipped pixels. `photon` is the intensity of one photon, and `unwhitened` the
    share of the spectrum in which the noise is weaker than `variance` says.
    """

    estimate: Floats
    pilot: Floats
    fits: Floats
    values: Floats
    weight: Floats
    variance: Floats
    absent: Floats
    at_end: Floats
    photon: float
    unwhitened: float

    def plane(self, index: int) -> "Evidence":
        """Return the evidence of one plane."""
        arrays: dict[str, Any] = {
            name: a for name, a in vars(self).items() if isinstance(a, np.ndarray) and a.ndim
        }
        return replace(
            self, **{name: a[..., index : index + 1, :, :] for name, a in arrays.items()}
        )


def features(evidence: Evidence) -> Floats:
    """Return the network's inputs, along a new first axis."""
    estimate, shape = evidence.estimate, evidence.estimate.shape
    scale = 1 / np.sqrt(evidence.variance)
    residual = evidence.weight * (evidence.values - estimate) * scale
    half = smooth(halve(estimate), 1.3)

    def wide() -> Floats:
        return double(double(smooth(halve(half), 1.8), half.shape), shape)

    def spread() -> Floats:
        return np.asarray(np.sqrt(sum(np.square(fit - evidence.pilot) for fit in evidence.fits)))

    unbounded: list[Callable[[], Floats]] = [
        lambda: residual,
        lambda: 4 * (estimate - smooth(estimate, 1.0)) * scale,
        lambda: 3 * (estimate - double(half, shape)) * scale,
        lambda: 2 * (estimate - wide()) * scale,
        lambda: 3 * (evidence.pilot - estimate) * scale,
        lambda: 5 * smooth(residual, 1.5),
        lambda: 5 / len(evidence.fits) ** 0.5 * spread() * scale,
        lambda: evidence.photon * scale,
    ]
    out = np.empty((FEATURES, *shape), np.float32)

    def compress(index: int) -> None:
        plane = unbounded[index]()
        (plane / np.sqrt(1 + abs(plane) / 4)).clip(-_LARGEST, _LARGEST, out=out[index])

    in_parallel(compress, range(len(unbounded)))
    out[8], out[9] = 2 * (1 - evidence.weight - evidence.absent), evidence.absent
    out[10], out[11] = evidence.at_end * evidence.weight, 2 * evidence.unwhitened
    return out

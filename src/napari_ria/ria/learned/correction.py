"""The learned fusion: correcting a low-rank estimate, and predicting the error that is left."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from ...kernels.blurs import double, halve, smooth
from ...kernels.functions import Floats
from ...kernels.parts import by_pixels, by_planes
from ...progress import Progress
from .features import Evidence, StackFeatures, frame_features
from .network import predict

# The error was trained as the scale of Student's t with 16 degrees of freedom, whose standard
# deviation is this much larger.
_DEVIATION_PER_SCALE = (16 / 14) ** 0.5
# Real specimens have a grain that lies too far under the noise for any frame to show it. It counts
# as an error of this many deviations.
_UNSEEN_GRAIN = 0.07
# A good pixel is itself only one variance from the truth, so no right correction is as large
# over an area. Between these mean squares, over a Gaussian of this many pixels, it is faded out.
_IMPLAUSIBLE = (0.5, 1.0)
_AREA = 4.0
# A stack's errors have longer tails than that distribution, which adds this much to their size.
_STACK_ERROR = 1.1


def correct_frames(
    evidence: Evidence, pilot: Floats, fits: Floats, progress: Progress
) -> tuple[Floats, Floats]:
    """Return the estimate with each plane corrected by itself, and the deviation of its error."""
    correction, error = found = np.empty((2, *pilot.shape), np.float32)

    def features(plane: slice, _: int) -> Floats:
        return frame_features(evidence.planes(plane), pilot[plane], fits[:, plane])[:, 0]

    for at in range(len(pilot)):
        progress(at / len(pilot))
        plane = slice(at, at + 1)
        found[:, plane] = predict("frames", partial(features, plane), pilot[plane].shape)
    correction *= _plausibility(correction, evidence.weight, evidence.at_end)
    error = by_pixels(lambda seen: np.sqrt(seen * seen + _UNSEEN_GRAIN**2), error)
    return _applied(evidence, correction, error, 1.0)


def correct_stack(
    evidence: Evidence, kept_noise: Floats, progress: Progress
) -> tuple[Floats, Floats]:
    """Return the estimate with its planes corrected together, and the deviation of its error."""
    progress(0.0)
    inputs = StackFeatures(evidence, kept_noise)
    correction, error = predict("stacks", inputs.of, inputs.residual.shape, inputs.residual)
    correction = by_planes(_bounded, correction, inputs.residual, evidence.weight, evidence.at_end)
    return _applied(evidence, correction, error, _STACK_ERROR)


def _bounded(
    correction: Floats, residual: Floats, weight: Floats, at_end: NDArray[np.bool_]
) -> Floats:
    """A move towards the data can be of any size; what goes beyond it is bounded as for frames."""
    within = np.minimum(np.maximum(correction, np.minimum(residual, 0)), np.maximum(residual, 0))
    beyond = correction - within
    return np.asarray(within + beyond * _plausibility(beyond, weight, at_end))


def _applied(
    evidence: Evidence, correction: Floats, error: Floats, factor: float
) -> tuple[Floats, Floats]:
    deviation = by_pixels(np.sqrt, evidence.variance)
    return (
        by_pixels(lambda a, b, c: a + b * c, evidence.estimate, deviation, correction),
        by_pixels(lambda a, b: a * b * (factor * _DEVIATION_PER_SCALE), deviation, error),
    )


def _plausibility(correction: Floats, weight: Floats, at_end: NDArray[np.bool_]) -> Floats:
    """Return the share of a correction to keep: a guard against inputs unlike any in training."""
    squares = smooth(halve(weight * ~at_end * np.square(correction)), _AREA / 2)
    low, high = _IMPLAUSIBLE
    return double(((high - squares) / (high - low)).clip(0, 1), correction.shape)

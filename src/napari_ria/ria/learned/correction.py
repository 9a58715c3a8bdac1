"""The learned fusion: correcting a low-rank estimate, and predicting the error that is left."""

import numpy as np

from ...kernels.blurs import double, halve, smooth
from ...kernels.functions import Floats
from ...progress import Progress
from .features import Evidence, frame_features, stack_features
from .network import predict

# The error was trained as the scale of Student's t with 16 degrees of freedom, whose standard
# deviation is this much larger.
_DEVIATION_PER_SCALE = (16 / 14) ** 0.5
# Real specimens have a grain that lies too far under the noise for any frame to show it. It counts
# as an error of this many deviations.
_UNSEEN_GRAIN = 0.08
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
    found = np.empty((2, *evidence.estimate.shape), np.float32)
    for index in range(len(pilot)):
        progress(index / len(pilot))
        plane = slice(index, index + 1)
        inputs = frame_features(evidence.planes(plane), pilot[plane], fits[:, plane])
        found[:, plane] = predict("frames", inputs)
    found[0] *= _plausibility(found[0], evidence.weight * (1 - evidence.at_end))
    found[1] = np.sqrt(np.square(found[1]) + _UNSEEN_GRAIN**2)
    return _applied(evidence, *found)


def correct_stack(
    evidence: Evidence, kept_noise: Floats, progress: Progress
) -> tuple[Floats, Floats]:
    """Return the estimate with its planes corrected together, and the deviation of its error."""
    progress(0.0)
    found = predict("stacks", stack_features(evidence, kept_noise), residual := evidence.residual)
    # A move towards the data can be of any size; what goes beyond that is bounded as for frames.
    beyond = found[0] - found[0].clip(np.minimum(residual, 0), np.maximum(residual, 0))
    found[1] *= _STACK_ERROR
    found[0] -= beyond * (1 - _plausibility(beyond, evidence.weight * (1 - evidence.at_end)))
    return _applied(evidence, *found)


def _applied(evidence: Evidence, correction: Floats, error: Floats) -> tuple[Floats, Floats]:
    deviation = np.sqrt(evidence.variance)
    return evidence.estimate + deviation * correction, deviation * error * _DEVIATION_PER_SCALE


def _plausibility(correction: Floats, weight: Floats) -> Floats:
    """Return the share of a correction to keep: a guard against inputs unlike any in training."""
    squares = smooth(halve(weight * np.square(correction)), _AREA / 2)
    low, high = _IMPLAUSIBLE
    return double(((high - squares) / (high - low)).clip(0, 1), correction.shape)

"""Running the network: a residual U-Net at a half, a quarter and an eighth of the image's size."""

from collections.abc import Callable
from functools import cache

import numpy as np

from ...kernels.blurs import double, halve, smooth
from ...kernels.convolution import convolve, framed, inside, pack
from ...kernels.functions import Floats
from ...kernels.threads import in_parallel
from ...progress import Progress
from .features import GATED, Evidence, features
from .weights import load_weights

# Three halvings.
_MULTIPLE = 8
# Rows of blocks that one thread rearranges at a time.
_STRIP = 32
# The network's last layer is scaled so that its values are about 1.
_CORRECTION_SCALE = 0.25
_LOG_VARIANCE_OFFSET = -3.0
# The range of the error's log variance that was trained.
_LOG_VARIANCE_RANGE = (-9.0, 6.0)
# The error was trained as the scale of Student's t with 16 degrees of freedom, whose standard
# deviation is this much larger.
_DEVIATION_PER_SCALE = (16 / 14) ** 0.5
# A good pixel is itself only one variance from the truth, so no right correction is as large
# over an area. Between these mean squares, over a Gaussian of this many pixels, it is faded out.
_IMPLAUSIBLE = (0.5, 1.0)
_AREA = 4.0


def correct(evidence: Evidence, progress: Progress) -> tuple[Floats, Floats]:
    """Return the corrected estimate and the standard deviation of its error."""
    found = np.empty((2, *evidence.estimate.shape), np.float32)
    for index in range(len(evidence.estimate)):
        progress(index / len(evidence.estimate))
        found[:, index] = predict(features(evidence.plane(index))[:, 0])
    found[0] *= _plausibility(found[0], evidence.weight * (1 - evidence.at_end))
    deviation = np.sqrt(evidence.variance)
    return evidence.estimate + deviation * found[0], deviation * found[1] * _DEVIATION_PER_SCALE


def _plausibility(correction: Floats, weight: Floats) -> Floats:
    """Return the share of a correction to keep: a guard against inputs unlike any in training."""
    squares = smooth(halve(weight * np.square(correction)), _AREA / 2)
    low, high = _IMPLAUSIBLE
    return double(((high - squares) / (high - low)).clip(0, 1), correction.shape)


def predict(inputs: Floats) -> tuple[Floats, Floats]:
    """Return the correction and its error's scale for a plane's features, in units of the noise."""
    _, height, width = inputs.shape
    if height % _MULTIPLE or width % _MULTIPLE:
        inputs = np.pad(inputs, ((0, 0), (0, -height % _MULTIPLE), (0, -width % _MULTIPLE)))
    half = _block(0, _layer("head", _fold(inputs.transpose(1, 2, 0))))
    quarter = _block(1, _layer("down.0", _fold(inside(half))))
    eighth = _block(3, _block(2, _layer("down.1", _fold(inside(quarter)))))
    _add_unfolded(_layer("up.0", eighth), quarter)
    _add_unfolded(_layer("up.1", _block(4, quarter)), half)
    outputs = _blocks(inside(_layer("tail", _block(5, half))))
    correction, error = found = np.empty((2, *inputs.shape[1:]), np.float32)

    def strip(first: int, stop: int) -> None:
        rows = slice(2 * first, 2 * stop)
        out = outputs[first:stop].reshape(2 * (stop - first), inputs.shape[2], -1)
        # The correction is mostly made of the inputs themselves, each through a gate.
        gated = sum(out[..., index] * inputs[index, rows] for index in range(GATED))
        correction[rows] = (gated + out[..., GATED]) * _CORRECTION_SCALE
        log_variance = 2 * out[..., GATED + 1] + _LOG_VARIANCE_OFFSET
        error[rows] = np.exp(log_variance.clip(*_LOG_VARIANCE_RANGE) / 2)

    _by_rows(strip, len(outputs))
    return found[0, :height, :width], found[1, :height, :width]


@cache
def _layers() -> dict[str, Floats]:
    return {name: pack(w) if w.ndim > 1 else w for name, w in load_weights().items()}


def _layer(name: str, plane: Floats, rectify: bool = False, onto: Floats | None = None) -> Floats:
    return convolve(plane, _layers()[f"{name}.weight"], _layers()[f"{name}.bias"], rectify, onto)


def _block(index: int, plane: Floats) -> Floats:
    hidden = _layer(f"blocks.{index}.first", plane, rectify=True)
    return _layer(f"blocks.{index}.second", hidden, onto=plane)


def _fold(values: Floats) -> Floats:
    """Return a framed plane of half the size, in which each pixel holds a block of four."""
    height, width, channels = values.shape
    out = framed(height // 2, width // 2, 4 * channels)
    source, target = _split(values), _blocks(inside(out))
    _by_rows(lambda first, stop: np.copyto(target[first:stop], source[first:stop]), len(target))
    return out


def _add_unfolded(folded: Floats, onto: Floats) -> None:
    """Undo `_fold`, and add the result to a framed plane."""
    source, target = _blocks(inside(folded)), _split(inside(onto))
    _by_rows(lambda a, b: np.add(target[a:b], source[a:b], out=target[a:b]), len(target))


def _split(values: Floats) -> Floats:
    """Return a view with the axes (block's row, row in it, block's column, column in it, value)."""
    height, width, channels = values.shape
    return values.reshape(height // 2, 2, width // 2, 2, channels)


def _blocks(folded: Floats) -> Floats:
    """Return the same view as `_split` of values that have been folded."""
    return folded.reshape(*folded.shape[:2], 2, 2, -1).swapaxes(1, 2)


def _by_rows(work: Callable[[int, int], object], height: int) -> None:
    in_parallel(lambda top: work(top, min(top + _STRIP, height)), range(0, height, _STRIP))

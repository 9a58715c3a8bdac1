"""Running the network: a residual U-Net at a half, a quarter and an eighth of the image's size."""

from functools import cache

import numpy as np

from ...kernels.convolution import convolve, framed, inside, pack
from ...kernels.vectors import Floats
from ...progress import Progress
from .features import GATED, Evidence, features
from .weights import load_weights

# Three halvings.
_MULTIPLE = 8
# The network's last layer is scaled so that its values are about 1.
_CORRECTION_SCALE = 0.25
_LOG_VARIANCE_OFFSET = -3.0
# The range of the error's log variance that was trained.
_LOG_VARIANCE_RANGE = (-9.0, 6.0)


def correct(evidence: Evidence, progress: Progress) -> tuple[Floats, Floats]:
    """Return the corrected estimate and the expected size of its error."""
    found = np.empty((2, *evidence.estimate.shape), np.float32)
    for index in range(len(evidence.estimate)):
        progress(index / len(evidence.estimate))
        found[:, index] = predict(features(evidence.plane(index))[:, 0])
    deviation = np.sqrt(evidence.variance)
    return evidence.estimate + deviation * found[0], deviation * found[1]


def predict(inputs: Floats) -> tuple[Floats, Floats]:
    """Return the correction and its error, in units of the noise, for one plane's features."""
    count, height, width = inputs.shape
    plane = np.zeros((height + -height % _MULTIPLE, width + -width % _MULTIPLE, count), np.float32)
    plane[:height, :width] = inputs.transpose(1, 2, 0)
    half = _block(0, _layer("head", _fold(plane)))
    quarter = _block(1, _layer("down.0", _fold(inside(half))))
    eighth = _block(3, _block(2, _layer("down.1", _fold(inside(quarter)))))
    inside(quarter)[:] += _unfold(_layer("up.0", eighth))
    inside(half)[:] += _unfold(_layer("up.1", _block(4, quarter)))
    out = _unfold(_layer("tail", _block(5, half)))[:height, :width]
    # The correction is mostly made of the inputs themselves, each through a gate.
    gated = np.einsum("yxc,yxc->yx", out[..., :GATED], plane[:height, :width, :GATED])
    log_variance = np.clip(2 * out[..., GATED + 1] + _LOG_VARIANCE_OFFSET, *_LOG_VARIANCE_RANGE)
    return (gated + out[..., GATED]) * _CORRECTION_SCALE, np.exp(log_variance / 2)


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
    for row in range(2):
        pairs = values[row::2].reshape(height // 2, width // 2, 2 * channels)
        inside(out)[..., 2 * row * channels : 2 * (row + 1) * channels] = pairs
    return out


def _unfold(plane: Floats) -> Floats:
    """Undo `_fold`."""
    height, width, channels = inside(plane).shape
    blocks = inside(plane).reshape(height, width, 2, channels // 2)
    return blocks.swapaxes(1, 2).reshape(2 * height, 2 * width, channels // 4)

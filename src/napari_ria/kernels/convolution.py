"""Layers of a convolutional network, on planes with the axes (y, x, channel)."""

import numpy as np

from .threads import in_parallel
from .vectors import (
    ACCUMULATORS,
    LANES,
    Floats,
    add_outer,
    kernel,
    larger,
    load,
    splat,
    store,
    zero_block,
)

# The pixels that are summed at once, each in its own registers.
_PIXELS = min(ACCUMULATORS, 12)
# Rows that one thread takes at a time.
_STRIP = 16


def framed(height: int, width: int, channels: int) -> Floats:
    """Return zeros for a plane of this size, with the frame that `convolve` needs around it."""
    return np.zeros((height + 2, width + 1 + _PIXELS, channels), np.float32)


def inside(plane: Floats) -> Floats:
    """Return a view of a plane without its frame."""
    return plane[1:-1, 1:-_PIXELS]


def pack(weights: Floats) -> Floats:
    """Arrange weights with the axes (y, x, input, output) in the order in which they are read."""
    size, _, inputs, outputs = weights.shape
    blocks = weights.reshape(size, size * inputs, outputs // LANES, LANES)
    return np.ascontiguousarray(blocks.transpose(2, 0, 1, 3), np.float32)


def convolve(
    source: Floats, packed: Floats, bias: Floats, rectify: bool = False, onto: Floats | None = None
) -> Floats:
    """Correlate a framed plane with 1×1 or 3×3 weights, and add `bias`.

    `rectify` sets negative results to 0. With `onto`, they are added to that plane, in place.
    """
    height, width, channels = inside(source).shape
    out = framed(height, width, len(bias)) if onto is None else onto
    expected = (len(bias) // LANES, len(packed[0]), len(packed[0]) * channels, LANES)
    if packed.shape != expected or out.shape != (*source.shape[:2], len(bias)):
        raise ValueError(f"weights of shape {packed.shape} do not fit planes of {source.shape}")
    least = np.float32(0 if rectify else -np.inf)
    in_parallel(
        lambda top: _convolve(source, packed, bias, least, top, min(top + _STRIP, height), out),
        range(0, height, _STRIP),
    )
    return out


@kernel
def _convolve(
    source: Floats,
    packed: Floats,
    bias: Floats,
    least: np.float32,
    top: int,
    bottom: int,
    out: Floats,
) -> None:
    _, stride, inputs = source.shape
    blocks, size, run, _ = packed.shape
    outputs, width = out.shape[2], stride - 1 - _PIXELS
    for y in range(top + 1, bottom + 1):
        for block in range(blocks):
            for x in range(1, width + 1, _PIXELS):
                sums = zero_block(_PIXELS)
                for row in range(size):
                    # The channels of the pixels in one row of the window follow each other.
                    start = ((y + row - size // 2) * stride + x - size // 2) * inputs
                    first = (block * size + row) * run
                    for index in range(run):
                        weights = load(packed, (first + index) * LANES)
                        sums = add_outer(sums, source, start + index, inputs, weights)
                at = (y * stride + x) * outputs + block * LANES
                for pixel in range(min(_PIXELS, width + 1 - x)):
                    value = larger(sums[pixel] + load(bias, block * LANES), splat(least))
                    store(out, at + pixel * outputs, load(out, at + pixel * outputs) + value)

"""Running a network: a residual U-Net at a half, a quarter and an eighth of a plane's size.

In the network for stacks, each block also reads two other planes.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import expit

from ...kernels.convolution import convolve, framed, inside, pack
from ...kernels.functions import Floats
from ...kernels.threads import by_rows, in_parallel
from .features import GATED, neighbours
from .weights import Kind, load_weights

#: How far along the stack each block reads.
DISTANCES = (1, 1, 2, 2, 1, 1)

# Three halvings.
_MULTIPLE = 8
# Rows of blocks that one thread rearranges at a time.
_STRIP = 32
# The network's last layer is scaled so that its values are about 1.
_CORRECTION_SCALE = 0.25
_LOG_VARIANCE_OFFSET = -3.0
_PASS_OFFSET = -3.0
# The range of the error's log variance that was trained.
_LOG_VARIANCE_RANGE = (-9.0, 6.0)


def predict(kind: Kind, inputs: Floats, residual: Floats | None = None) -> Floats:
    """Return the correction and its error's scale, in units of the noise, along a new first axis.

    `inputs` has the axes (feature, plane, y, x). The network for stacks can also pass on a part of
    the `residual`, however large that is.
    """
    layers, gated = _layers(kind), GATED[kind]
    _, count, height, width = inputs.shape
    padding = (0, -height % _MULTIPLE), (0, -width % _MULTIPLE)

    def each(work: Callable[[int], Floats]) -> list[Floats]:
        return in_parallel(work, range(count))

    def layer(
        name: str, plane: Floats, rectify: bool = False, onto: Floats | None = None
    ) -> Floats:
        return convolve(plane, layers[f"{name}.weight"], layers[f"{name}.bias"], rectify, onto)

    def block(index: int, planes: list[Floats]) -> list[Floats]:
        name = f"blocks.{index}"
        hidden = each(lambda at: layer(f"{name}.first", planes[at], rectify=True))
        before, after = neighbours(count, DISTANCES[index])

        def add(at: int) -> Floats:
            if kind == "stacks":
                layer(f"{name}.before", hidden[before[at]], onto=planes[at])
                layer(f"{name}.after", hidden[after[at]], onto=planes[at])
            return layer(f"{name}.second", hidden[at], onto=planes[at])

        return each(add)

    def head(at: int) -> Floats:
        plane = np.pad(inputs[:, at], ((0, 0), *padding)) if np.any(padding) else inputs[:, at]
        return layer("head", _fold(plane.transpose(1, 2, 0)))

    def down(index: int, planes: list[Floats]) -> list[Floats]:
        return each(lambda at: layer(f"down.{index}", _fold(inside(planes[at]))))

    def up(index: int, planes: list[Floats], onto: list[Floats]) -> list[Floats]:
        return each(lambda at: _add_unfolded(layer(f"up.{index}", planes[at]), onto[at]))

    half = block(0, each(head))
    quarter = block(1, down(0, half))
    eighth = block(3, block(2, down(1, quarter)))
    half = block(5, up(1, block(4, up(0, eighth, quarter)), half))
    found = np.empty((2, count, height, width), np.float32)

    def tail(at: int) -> None:
        outputs = _blocks(inside(layer("tail", half[at])))

        def strip(first: int, stop: int) -> None:
            rows = slice(2 * first, min(2 * stop, height))
            out = outputs[first:stop].reshape(2 * (stop - first), 2 * outputs.shape[2], -1)
            out = out[: rows.stop - rows.start, :width].transpose(2, 0, 1)
            # The correction is mostly made of the inputs themselves, each through a gate.
            passed = sum(out[index] * inputs[index, at, rows] for index in range(gated))
            found[0, at, rows] = (passed + out[gated]) * _CORRECTION_SCALE
            if residual is not None:
                found[0, at, rows] += expit(2 * out[gated + 2] + _PASS_OFFSET) * residual[at, rows]
            log_variance = 2 * out[gated + 1] + _LOG_VARIANCE_OFFSET
            found[1, at, rows] = np.exp(log_variance.clip(*_LOG_VARIANCE_RANGE) / 2)

        by_rows(strip, -(-height // 2), _STRIP)

    in_parallel(tail, range(count))
    return found


@cache
def _layers(kind: Kind) -> dict[str, Floats]:
    return {name: pack(w) if w.ndim > 1 else w for name, w in load_weights(kind).items()}


def _fold(values: Floats) -> Floats:
    """Return a framed plane of half the size, in which each pixel holds a block of four."""
    height, width, channels = values.shape
    out = framed(height // 2, width // 2, 4 * channels)
    source, target = _split(values), _blocks(inside(out))
    by_rows(
        lambda first, stop: np.copyto(target[first:stop], source[first:stop]), len(target), _STRIP
    )
    return out


def _add_unfolded(folded: Floats, onto: Floats) -> Floats:
    """Undo `_fold`, and add the result to a framed plane."""
    source, target = _blocks(inside(folded)), _split(inside(onto))
    by_rows(lambda a, b: np.add(target[a:b], source[a:b], out=target[a:b]), len(target), _STRIP)
    return onto


def _split(values: Floats) -> Floats:
    """Return a view with the axes (block's row, row in it, block's column, column in it, value)."""
    height, width, channels = values.shape
    return values.reshape(height // 2, 2, width // 2, 2, channels)


def _blocks(folded: Floats) -> Floats:
    """Return the same view as `_split` of values that have been folded."""
    return folded.reshape(*folded.shape[:2], 2, 2, -1).swapaxes(1, 2)

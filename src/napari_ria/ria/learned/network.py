"""Running a network: a residual U-Net at a half, a quarter and an eighth of a plane's size.

In the network for stacks, each block also reads two other planes.
"""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from ...kernels.convolution import add_doubled, add_mixed, convolve, fold, halved, pack
from ...kernels.functions import Floats, kernel
from ...kernels.matrices import round_up
from ...kernels.threads import by_rows, in_parallel, thread_count
from .features import FEATURES, GATED, neighbours
from .weights import Kind, load_weights

#: How far along the stack each block reads.
DISTANCES = (1, 1, 2, 2, 1, 1)

# Three halvings.
_MULTIPLE = 8
# The last step takes rows with about this many pixels at a time.
_STRIP = 2**16
# For each thread, this many planes pass a block before they go on to the next.
_WAVE = 3
# The network's last layer is scaled so that its values are about 1.
_CORRECTION_SCALE = 0.25
_LOG_VARIANCE_OFFSET = -3.0
_PASS_OFFSET = -3.0
# The range of the error's log variance that was trained.
_LOG_VARIANCE_RANGE = (-9.0, 6.0)


def predict(
    kind: Kind,
    inputs: Callable[[int], Floats],
    shape: tuple[int, ...],
    residual: Floats | None = None,
) -> Floats:
    """Return the correction and its error's scale, in units of the noise, along a new first axis.

    `inputs` gives one of the planes of this `shape`, with the axes (feature, y, x). The network for
    stacks can also pass on a part of the `residual`, however large that is.
    """
    run, count, wave = _Run(kind, inputs, shape, residual), shape[0], _WAVE * thread_count()
    # Each stage lags behind the one before as far as it reads ahead, so few planes are in memory.
    lags = np.cumsum([0, *DISTANCES]).tolist()
    for start in range(0, count + lags[-1], wave):
        for stage, lag in enumerate(lags):
            planes = range(max(start - lag, 0), min(start - lag + wave, count))
            in_parallel(partial(run.advance, stage), planes)
            run.forget(stage, planes.stop)
    return run.found


class _Run:
    """The planes that are on their way through a network.

    A stage finishes one block, which needs the hidden values of other planes, and starts the next.
    """

    def __init__(
        self,
        kind: Kind,
        inputs: Callable[[int], Floats],
        shape: tuple[int, ...],
        residual: Floats | None,
    ) -> None:
        self.found = np.empty((2, *shape), np.float32)
        self._kind, self._inputs, self._residual = kind, inputs, residual
        self._size = [round_up(length, _MULTIPLE) // 2 for length in shape[1:]]
        self._neighbours = [neighbours(shape[0], distance) for distance in DISTANCES]
        # For each plane: its inputs, and then its values at each size so far.
        self._levels: dict[int, list[Floats]] = {}
        self._hidden: list[dict[int, Floats]] = [{} for _ in DISTANCES]

    def advance(self, stage: int, at: int) -> None:
        """Take plane `at` through a stage."""
        if stage:
            levels = self._levels[at]
            self._finish_block(stage - 1, at, levels[-1])
        else:
            levels = self._levels[at] = [fold(self._inputs(at), *self._size)]
            levels.append(convolve(levels[0], *self._layer("head")))
        if stage in (1, 2):
            levels.append(halved(levels[-1], *self._layer(f"down.{stage - 1}")))
        elif stage in (4, 5):
            add_doubled(levels.pop(), *self._layer(f"up.{stage - 4}"), levels[-1])
        if stage < len(DISTANCES):
            first = self._layer(f"blocks.{stage}.first")
            self._hidden[stage][at] = convolve(levels[-1], *first, rectify=True)
        else:
            inputs, half = self._levels.pop(at)
            self._finish(at, inputs, convolve(half, *self._layer("tail")))

    def forget(self, stage: int, done: int) -> None:
        """Drop what a stage needs no more, now that it has `done` this many planes."""
        if stage:
            hidden, far = self._hidden[stage - 1], DISTANCES[stage - 1]
            for at in [at for at in hidden if at < done - far or done == self.found.shape[1]]:
                del hidden[at]

    def _layer(self, name: str) -> tuple[Floats, Floats]:
        layers = _layers(self._kind)
        return layers[f"{name}.weight"], layers[f"{name}.bias"]

    def _finish_block(self, index: int, at: int, plane: Floats) -> None:
        name, hidden = f"blocks.{index}", self._hidden[index]
        if self._kind == "stacks":
            for side, others in zip(("before", "after"), self._neighbours[index], strict=True):
                add_mixed(hidden[others[at]], *self._layer(f"{name}.{side}"), plane)
        convolve(hidden[at], *self._layer(f"{name}.second"), onto=plane)

    def _finish(self, at: int, inputs: Floats, outputs: Floats) -> None:
        height, width = self.found.shape[2:]

        def strip(first: int, stop: int) -> None:
            out = np.empty((3, stop - first, width), np.float32)
            _unfold(inputs, outputs, GATED[self._kind], first, out)
            correction, error = self.found[:, at, first:stop]
            np.multiply(out[0], _CORRECTION_SCALE, out=correction)
            if self._residual is not None:
                share = (1 + np.tanh(out[2] + _PASS_OFFSET / 2)) / 2
                correction += share * self._residual[at, first:stop]
            np.exp((2 * out[1] + _LOG_VARIANCE_OFFSET).clip(*_LOG_VARIANCE_RANGE) / 2, out=error)

        by_rows(strip, height, -(-_STRIP // width))


@cache
def _layers(kind: Kind) -> dict[str, Floats]:
    return {name: pack(w) if w.ndim > 1 else w for name, w in load_weights(kind).items()}


@kernel
def _unfold(inputs: Floats, outputs: Floats, gated: int, first: int, out: Floats) -> None:
    """Write the correction and the two outputs after it, for the rows from `first` on.

    The correction is mostly made of the inputs themselves, each through a gate.
    """
    _, rows, width = out.shape
    count = outputs.shape[2] // 4
    for row in range(rows):
        y, below = divmod(first + row, 2)
        given, gates = inputs[y + 1, 1:].reshape(-1), outputs[y + 1, 1:].reshape(-1)
        for x in range(width):
            pixel = 4 * (x // 2) + 2 * below + x % 2
            own, at = pixel * FEATURES, pixel * count
            passed = gates[np.uintp(at + gated)]
            for index in range(gated):
                passed += gates[np.uintp(at + index)] * given[np.uintp(own + index)]
            out[0, row, x], out[1, row, x] = passed, gates[np.uintp(at + gated + 1)]
            out[2, row, x] = gates[np.uintp(at + gated + 2)]

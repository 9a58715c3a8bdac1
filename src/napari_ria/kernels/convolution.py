"""Layers of a convolutional network, on planes with the axes (y, x, channel).

3×3 layers use Winograd's minimal filtering, F(4×4, 3×3) in Lavin and Gray (2016): a square of 4×4
results takes 36 multiplications for each pair of channels, where the plain sum takes 144.
"""

import threading
from typing import Any

import numpy as np

from .functions import Floats, kernel, subroutine
from .matrices import ROWS, aligned, product
from .threads import by_rows
from .vectors import LANES, larger, load, load_block, multiply_add, splat, store, store_block

# The side of a square of results, and of the square of inputs that it depends on.
_OUT, _IN = 4, 6
# The squares that are transformed before their products are taken; they fit the second-level cache.
_BATCH = 4 * ROWS
# Rows that one thread takes at a time.
_STRIP = 16
# The zeros below and to the right of a plane: its last square, or run of pixels, reaches into them.
_BELOW, _BESIDE = _OUT, ROWS
# Evaluates a filter of three taps at 0, 1, -1, 2, -2 and infinity, each over its Lagrange factor.
_FILTER_TRANSFORM = (
    np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24
)

_THREAD = threading.local()


def framed(height: int, width: int, channels: int) -> Floats:
    """Return room for a plane of this size, within the frame of zeros that `convolve` needs."""
    plane = aligned(1 + height + _BELOW, 1 + width + _BESIDE, channels, zeroed=False)
    plane[:1] = plane[-_BELOW:] = plane[:, :1] = plane[:, -_BESIDE:] = 0
    return plane


def inside(plane: Floats) -> Floats:
    """Return a view of a plane without its frame."""
    return plane[1:-_BELOW, 1:-_BESIDE]


def pack(weights: Floats) -> Floats:
    """Turn weights with the axes (y, x, input, output) into the matrices that `convolve` takes."""
    if len(weights) > 1:
        weights = np.einsum("ay,bx,yxio->abio", *[_FILTER_TRANSFORM] * 2, weights, optimize=False)
    packed = aligned(len(weights) ** 2, *weights.shape[2:])
    packed[:] = weights.reshape(packed.shape)
    return packed


def convolve(
    source: Floats, packed: Floats, bias: Floats, rectify: bool = False, onto: Floats | None = None
) -> Floats:
    """Correlate a framed plane with 1×1 or 3×3 weights, and add `bias`.

    Channels come in multiples of `LANES`. `rectify` sets negative results to 0. With `onto`, they
    are added to that plane, in place.
    """
    height, width, inputs = inside(source).shape
    outputs = len(bias)
    out = framed(height, width, outputs) if onto is None else onto
    fits = packed.shape[1:] == (inputs, outputs) and out.shape == (*source.shape[:2], outputs)
    if not fits or inputs % LANES or outputs % LANES:
        raise ValueError(f"weights of shape {packed.shape} do not fit planes of {source.shape}")
    least = np.float32(0 if rectify else -np.inf)

    def strip(first: int, stop: int) -> None:
        rows, after = (first, stop), _room("after", outputs)
        if onto is None:
            inside(out)[slice(*rows)] = 0
        if len(packed) == 1:
            _mix_channels(source, packed[0], bias, least, rows, after[0, :ROWS], out)
        else:
            _filter(source, packed, bias, least, rows, _room("before", inputs), after, out)

    by_rows(strip, height, _STRIP)
    return out


def _room(name: str, channels: int) -> Floats:
    """Return the calling thread's room for a batch of transformed squares."""
    rooms: dict[tuple[str, int], Floats] = vars(_THREAD).setdefault("rooms", {})
    if (name, channels) not in rooms:
        # The spare row keeps the 36 matrices from falling on the same lines of the cache.
        rooms[name, channels] = aligned(_IN * _IN, _BATCH + 1, channels)
    return rooms[name, channels]


@kernel
def _mix_channels(
    source: Floats,
    weights: Floats,
    bias: Floats,
    least: np.float32,
    rows: tuple[int, int],
    sums: Floats,
    out: Floats,
) -> None:
    _, stride, outputs = out.shape
    width = stride - 1 - _BESIDE
    for y in range(rows[0] + 1, rows[1] + 1):
        for x in range(1, width + 1, ROWS):
            product(source[y, x : x + ROWS], False, weights, sums, False)
            first = (y * stride + x) * outputs
            for at in range(0, min(ROWS, width + 1 - x) * outputs, outputs):
                for lane in range(0, outputs, LANES):
                    value = larger(load(sums, at + lane) + load(bias, lane), splat(least))
                    store(out, first + at + lane, load(out, first + at + lane) + value)


@kernel
def _filter(
    source: Floats,
    packed: Floats,
    bias: Floats,
    least: np.float32,
    rows: tuple[int, int],
    before: Floats,
    after: Floats,
    out: Floats,
) -> None:
    top, bottom = rows
    across = (source.shape[1] - 1 - _BESIDE + _OUT - 1) // _OUT
    squares = across * ((bottom - top + _OUT - 1) // _OUT)
    for first in range(0, squares, _BATCH):
        count = min(_BATCH, squares - first)
        for slot in range(count):
            y, x = divmod(first + slot, across)
            _transform_square(source, top + y * _OUT, x * _OUT, before, slot)
        whole = (count + ROWS - 1) // ROWS * ROWS
        for point in range(_IN * _IN):
            product(before[point], False, packed[point], after[point, :whole], False)
        for slot in range(count):
            y, x = divmod(first + slot, across)
            _add_square(after, slot, bias, least, top + y * _OUT, x * _OUT, out)


@subroutine
def _transform_square(source: Floats, y: int, x: int, before: Floats, slot: int) -> None:
    _, stride, channels = source.shape
    step = before.shape[1] * channels
    for lane in range(0, channels, LANES):
        start, at = (y * stride + x) * channels + lane, slot * channels + lane
        for row in range(_IN):
            values = load_block(source, start + row * stride * channels, channels, _IN)
            store_block(before, at + row * _IN * step, step, _forward(values))
        for column in range(_IN):
            values = load_block(before, at + column * step, _IN * step, _IN)
            store_block(before, at + column * step, _IN * step, _forward(values))


@subroutine
def _add_square(
    after: Floats, slot: int, bias: Floats, least: np.float32, y: int, x: int, out: Floats
) -> None:
    height, stride, channels = out.shape
    step = after.shape[1] * channels
    columns = min(_OUT, stride - 1 - _BESIDE - x)
    for lane in range(0, channels, LANES):
        at = slot * channels + lane
        for column in range(_IN):
            values = load_block(after, at + column * step, _IN * step, _IN)
            store_block(after, at + column * step, _IN * step, _back(values))
        for row in range(min(_OUT, height - 1 - _BELOW - y)):
            sums = _back(load_block(after, at + row * _IN * step, step, _IN))
            start = ((y + row + 1) * stride + x + 1) * channels + lane
            for column in range(_OUT):
                if column < columns:
                    value = larger(sums[column] + load(bias, lane), splat(least))
                    place = start + column * channels
                    store(out, place, load(out, place) + value)


@subroutine
def _forward(values: Any) -> Any:
    a, b, c, d, e, f = values
    even, odd = multiply_add(splat(-4), c, e), multiply_add(splat(-4), b, d)
    outer, inner = e - c, d - b
    return (
        multiply_add(splat(4), a - c, outer),
        even + odd,
        even - odd,
        multiply_add(splat(2), inner, outer),
        multiply_add(splat(-2), inner, outer),
        multiply_add(splat(-4), inner, f - d),
    )


@subroutine
def _back(values: Any) -> Any:
    a, b, c, d, e, f = values
    near, far, near_odd, far_odd = b + c, d + e, b - c, d - e
    return (
        a + near + far,
        multiply_add(splat(2), far_odd, near_odd),
        multiply_add(splat(4), far, near),
        multiply_add(splat(8), far_odd, near_odd) + f,
    )

"""Layers of a convolutional network, on planes with the axes (y, x, channel).

3×3 layers use Winograd's minimal filtering, F(4×4, 3×3) in Lavin and Gray (2016): a square of 4×4
results takes 36 multiplications for each pair of channels, where the plain sum takes 144.
"""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from .functions import Floats, kernel, subroutine
from .matrices import ROWS, dense, product, round_up
from .memory import aligned, recycled
from .threads import by_rows
from .vectors import LANES, larger, load, load_block, multiply_add, splat, store, store_block

# The side of a square of results, and of the square of inputs that it depends on.
_OUT, _IN = 4, 6
# The squares that are transformed before their products are taken; they fit the second-level cache.
_BATCH = 4 * ROWS
# One thread takes rows with about this many pixels at a time.
_STRIP = 2048
# The zeros below and to the right of a plane: its last square, or run of pixels, reaches into them.
_BELOW, _BESIDE = _OUT, 2 * ROWS - 1
# Evaluates a filter of three taps at 0, 1, -1, 2, -2 and infinity, each over its Lagrange factor.
_FILTER_TRANSFORM = (
    np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24
)

_THREAD = threading.local()


def _framed(height: int, width: int, channels: int) -> Floats:
    """Return room for a plane of this size, within a frame whose sides `_fill` clears."""
    plane = recycled(1 + height + _BELOW, 1 + width + _BESIDE, channels)
    plane[:1] = plane[-_BELOW:] = 0
    return plane


def _fill(work: Callable[[int, int], None], plane: Floats) -> Floats:
    """Call ``work(first, stop)`` for strips of the rows inside `plane`, and return it."""

    def strip(first: int, stop: int) -> None:
        work(first, stop)
        _clear_sides(plane, first, stop)

    height, width, _ = inside(plane).shape
    by_rows(strip, height, round_up(-(-_STRIP // width), _OUT))
    return plane


def inside(plane: Floats) -> Floats:
    """Return a view of a plane without its frame."""
    return plane[1:-_BELOW, 1:-_BESIDE]


def pack(weights: Floats) -> Floats:
    """Turn weights with the axes (y, x, input, output) into the matrices that a layer takes."""
    if len(weights) > 1:
        weights = np.einsum("ay,bx,yxio->abio", *[_FILTER_TRANSFORM] * 2, weights, optimize=False)
    packed = aligned(len(weights) ** 2, *weights.shape[2:])
    packed[:] = weights.reshape(packed.shape)
    return packed


def fold(planes: Floats, height: int, width: int) -> Floats:
    """Return a framed plane of this size, each pixel of which holds 2×2 pixels of all `planes`.

    They have the axes (channel, y, x), and count as 0 beyond their edges.
    """
    planes, out = dense(planes, planes.shape), _framed(height, width, 4 * len(planes))
    return _fill(lambda first, stop: _fold(planes, first, stop, out), out)


def convolve(
    source: Floats, packed: Floats, bias: Floats, rectify: bool = False, onto: Floats | None = None
) -> Floats:
    """Correlate a framed plane with 3×3 weights, and add `bias`.

    Channels come in multiples of `LANES`. `rectify` sets negative results to 0. With `onto`, they
    are added to that plane, in place.
    """
    height, width, inputs = inside(source).shape
    out = _framed(height, width, len(bias)) if onto is None else onto
    _check(packed, source, out, (_IN * _IN, inputs, len(bias)), (height, width, len(bias)))
    finish = np.float32(0 if rectify else -np.inf), onto is not None

    def strip(first: int, stop: int) -> None:
        rooms = _room("before", inputs), _room("after", len(bias))
        _filter(source, packed, bias, finish, (first, stop), *rooms, out)

    return _fill(strip, out)


def add_mixed(source: Floats, packed: Floats, bias: Floats, onto: Floats) -> Floats:
    """Add a 1×1 layer of a framed plane `onto` another, in place."""
    height, width, inputs = inside(source).shape
    _check(packed, source, onto, (1, inputs, len(bias)), (height, width, len(bias)))

    def strip(first: int, stop: int) -> None:
        _mix(source, (1, 0), packed[0], bias, (first, stop), width, onto, (1, 0), True)

    return _fill(strip, onto)


def halved(source: Floats, packed: Floats, bias: Floats) -> Floats:
    """Return a 1×1 layer of a framed plane whose blocks of 2×2 pixels each count as one."""
    height, width, inputs = inside(source).shape
    out = _framed(height // 2, width // 2, len(bias))
    _check(packed, source, out, (1, 4 * inputs, len(bias)), (height / 2, width / 2, len(bias)))
    upper, lower = packed.reshape(2, 2 * inputs, len(bias))

    def strip(first: int, stop: int) -> None:
        _mix(source, (2, 0), upper, bias, (first, stop), width // 2, out, (1, 0), False)
        _mix(source, (2, 1), lower, bias[:0], (first, stop), width // 2, out, (1, 0), True)

    return _fill(strip, out)


def add_doubled(source: Floats, packed: Floats, bias: Floats, onto: Floats) -> Floats:
    """Add a 1×1 layer `onto` a plane of twice the size; each result fills 2×2 of its pixels."""
    height, width, inputs = inside(source).shape
    _check(packed, source, onto, (1, inputs, len(bias)), (2 * height, 2 * width, len(bias) / 4))
    weights, biases = aligned(2, inputs, len(bias) // 2), bias.reshape(2, -1)
    weights[:] = np.split(packed[0], 2, axis=1)

    def strip(first: int, stop: int) -> None:
        rows = first // 2, stop // 2
        for part in range(2):
            _mix(source, (1, 0), weights[part], biases[part], rows, width, onto, (2, part), True)

    return _fill(strip, onto)


def _check(
    packed: Floats, source: Floats, out: Floats, weights: tuple[int, ...], shape: tuple[float, ...]
) -> None:
    """Raise unless `packed` has the shape `weights` and `out` this `shape`: no kernel checks."""
    fits = packed.shape == weights and inside(out).shape == shape
    if not fits or source.shape[2] % LANES or out.shape[2] % LANES:
        raise ValueError(f"weights of shape {packed.shape} do not fit planes of {source.shape}")


def _room(name: str, channels: int) -> Floats:
    """Return the calling thread's room for a batch of transformed squares."""
    rooms: dict[tuple[str, int], Floats] = vars(_THREAD).setdefault("rooms", {})
    if (name, channels) not in rooms:
        # The spare row keeps the 36 matrices from falling on the same lines of the cache.
        rooms[name, channels] = aligned(_IN * _IN, _BATCH + 1, channels)
    return rooms[name, channels]


@kernel
def _clear_sides(plane: Floats, first: int, stop: int) -> None:
    _, stride, channels = plane.shape
    for y in range(first + 1, stop + 1):
        for at in range(y * stride * channels, (y * stride + 1) * channels, LANES):
            store(plane, at, splat(0))
        end = (y + 1) * stride * channels
        for at in range(end - _BESIDE * channels, end, LANES):
            store(plane, at, splat(0))


@kernel
def _fold(planes: Floats, first: int, stop: int, out: Floats) -> None:
    count, height, width = planes.shape
    for y in range(first, stop):
        row = out[y + 1, 1:]
        # Only the blocks that reach beyond an edge need to be cleared.
        for at in range(width // 2 * 4 * count if 2 * y + 1 < height else 0, row.size, LANES):
            store(row, at, splat(0))
        for below in range(min(2, height - 2 * y)):
            for channel in range(count):
                values = planes[channel, 2 * y + below]
                left, right = 2 * below * count + channel, (2 * below + 1) * count + channel
                for x in range(width // 2):
                    row[x, np.uintp(left)] = values[np.uintp(2 * x)]
                    row[x, np.uintp(right)] = values[np.uintp(2 * x + 1)]
                if width % 2:
                    row[width // 2, left] = values[width - 1]


@kernel
def _mix(
    source: Floats,
    read: tuple[int, int],
    weights: Floats,
    bias: Floats,
    rows: tuple[int, int],
    width: int,
    out: Floats,
    written: tuple[int, int],
    add: bool,
) -> None:
    """Multiply `width` runs of values in each of these `rows` by `weights`; `bias` may be empty.

    Row y is ``read[0] * y + read[1]`` in `source`, and likewise in `out`, whose frame is spoilt.
    """
    (inputs, outputs), runs = weights.shape, (width + ROWS - 1) // ROWS * ROWS
    for y in range(*rows):
        left = source[read[0] * y + read[1] + 1, 1:].reshape(-1)[: runs * inputs]
        sums = out[written[0] * y + written[1] + 1, 1:].reshape(-1)[: runs * outputs]
        product(left.reshape(runs, inputs), False, weights, sums.reshape(runs, outputs), add)
        for lane in range(0, len(bias), LANES):
            for at in range(lane, width * outputs, outputs):
                store(sums, at, load(sums, at) + load(bias, lane))


@kernel
def _filter(
    source: Floats,
    packed: Floats,
    bias: Floats,
    finish: tuple[np.float32, bool],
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
            _finish_square(after, slot, bias, finish, top + y * _OUT, x * _OUT, out)


@subroutine
def _transform_square(source: Floats, y: int, x: int, before: Floats, slot: int) -> None:
    _, stride, channels = source.shape
    step, down = before.shape[1] * channels, stride * channels
    for lane in range(0, channels, LANES):
        start, at = (y * stride + x) * channels + lane, slot * channels + lane
        # Each row has a name, so that all stay in registers.
        a = _forward(load_block(source, start, channels, _IN))
        b = _forward(load_block(source, start + down, channels, _IN))
        c = _forward(load_block(source, start + 2 * down, channels, _IN))
        d = _forward(load_block(source, start + 3 * down, channels, _IN))
        e = _forward(load_block(source, start + 4 * down, channels, _IN))
        f = _forward(load_block(source, start + 5 * down, channels, _IN))
        for column in range(_IN):
            values = _forward((a[column], b[column], c[column], d[column], e[column], f[column]))
            store_block(before, at + column * step, _IN * step, values)


@subroutine
def _finish_square(
    after: Floats,
    slot: int,
    bias: Floats,
    finish: tuple[np.float32, bool],
    y: int,
    x: int,
    out: Floats,
) -> None:
    """Write a square of results, raised to ``finish[0]``; or add them, if ``finish[1]``."""
    height, stride, channels = out.shape
    step, (least, add) = after.shape[1] * channels, finish
    for lane in range(0, channels, LANES):
        at, offset = slot * channels + lane, load(bias, lane)
        a = _back(load_block(after, at, _IN * step, _IN))
        b = _back(load_block(after, at + step, _IN * step, _IN))
        c = _back(load_block(after, at + 2 * step, _IN * step, _IN))
        d = _back(load_block(after, at + 3 * step, _IN * step, _IN))
        e = _back(load_block(after, at + 4 * step, _IN * step, _IN))
        f = _back(load_block(after, at + 5 * step, _IN * step, _IN))
        for row in range(min(_OUT, height - 1 - _BELOW - y)):
            sums = _back((a[row], b[row], c[row], d[row], e[row], f[row]))
            start = ((y + row + 1) * stride + x + 1) * channels + lane
            for column in range(_OUT):
                value = larger(sums[column] + offset, splat(least))
                place = start + column * channels
                store(out, place, load(out, place) + value if add else value)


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

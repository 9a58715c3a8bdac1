"""Room for the kernels to work in."""

import math
import weakref
from bisect import bisect_left
from collections import deque
from contextlib import suppress

import numpy as np

from .functions import Floats
from .vectors import LANES

# What `recycled` holds between runs: at most 128 MiB.
_SPARE: deque[Floats] = deque(maxlen=8)
_LARGEST_SPARE = 2**24


def aligned(*shape: int) -> Floats:
    """Return zeros that start on a cache line, so that no vector straddles two."""
    return _on_line(np.zeros(math.prod(shape) + LANES, np.float32), shape)


def recycled(*shape: int) -> Floats:
    """Do as `aligned` does, with any values, in memory that an earlier such array has left.

    The system clears each fresh page, which costs a frame up to a quarter of its time.
    """
    size, spare = math.prod(shape) + LANES, []
    with suppress(IndexError):
        while True:
            spare.append(_SPARE.popleft())
    spare.sort(key=len)
    fitting = bisect_left(spare, size, key=len)
    memory = spare.pop(fitting) if fitting < len(spare) else np.empty(size, np.float32)
    # All views keep this array alive, and not the memory's owner.
    lent = np.frombuffer(memory.data, np.float32)
    # A larger plane needs the room, and its run is long enough to bear the cost.
    if memory.nbytes <= _LARGEST_SPARE:
        _SPARE.extend(spare)
        weakref.finalize(lent, _SPARE.append, memory)
    return _on_line(lent, shape)


def _on_line(memory: Floats, shape: tuple[int, ...]) -> Floats:
    start = -memory.ctypes.data % (4 * LANES) // 4
    return memory[start : start + math.prod(shape)].reshape(shape)

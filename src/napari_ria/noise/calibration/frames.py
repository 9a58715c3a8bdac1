"""A stack of dark or flat frames, summed up frame by frame."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...kernels.functions import Floats


@dataclass(frozen=True, eq=False)
class Frames:
    """The `mean` of `count` frames of one channel, and each pixel's `variance` between them.

    Both are NaN where a frame is not finite. One frame has a variance of 0.
    """

    mean: NDArray[np.float64]
    variance: Floats
    count: int

    @classmethod
    def of(cls, frames: Iterable[NDArray[Any]]) -> "Frames":
        """Sum up frames, of which no more than two are held at a time."""
        total, squares, before, count = np.zeros(()), np.zeros(()), None, 0
        for frame in frames:
            now = np.where(np.isfinite(frame), frame, np.nan).astype(np.float64)
            if before is not None:
                # A lamp that flickers, or a black level that drifts, is no noise of a pixel's.
                levels = [_level(one) for one in (now, before)]
                ratio = levels[0] / levels[1] if min(levels) > 0 else 1.0
                squares = squares + np.square(now - ratio * before) / (1 + ratio**2)
            total, before, count = total + now, now, count + 1
        mean = total / count
        variance = np.broadcast_to(squares / max(count - 1, 1), mean.shape)
        return cls(mean, variance.astype(np.float32), count)


def _level(frame: NDArray[np.float64]) -> float:
    some = frame.ravel()[:: 1 + frame.size // 50_000]
    some = some[np.isfinite(some)]
    return float(some.mean()) if some.size else 0.0

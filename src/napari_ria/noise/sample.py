"""The part of an image from which its noise is read."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

#: An index along the first axis of a sample.
Pieces = slice | list[int] | NDArray[np.intp] | NDArray[np.bool_]


@dataclass(frozen=True)
class Sample:
    """Pieces of one channel, with the axes (piece, y, x).

    `present` marks the pixels that are data. Each row of `places` holds the number of a piece's
    plane, and its top and left in that plane, which has the shape `plane`. A step from
    one value to the next covers `zoom` pixels of the plane.

    A stack's sample also has `runs`: the values and the present pixels of some pieces through
    consecutive planes, by (run, plane, y, x). The second half of its pieces then shows the places
    of the first half in a neighbouring plane.
    """

    values: NDArray[Any]
    present: NDArray[np.bool_]
    places: NDArray[np.intp]
    plane: tuple[int, int]
    zoom: tuple[float, float] = (1.0, 1.0)
    runs: tuple[NDArray[Any], NDArray[np.bool_]] | None = None

    @classmethod
    def of(cls, planes: NDArray[Any], present: NDArray[np.bool_] | None = None) -> "Sample":
        """Return whole planes as a sample."""
        places = np.outer(np.arange(len(planes)), (1, 0, 0))
        present = np.isfinite(planes) if present is None else present
        return cls(planes, present, places, (planes.shape[1], planes.shape[2]))

    @property
    def data(self) -> NDArray[Any]:
        """The values that are data, along one axis."""
        return self.values.ravel() if self.present.all() else self.values[self.present]

    @property
    def middle(self) -> float:
        """The median of some of the data, or 0 if there are none."""
        some = self.data[:: 1 + self.values.size // 5000]
        return float(np.median(some.astype(float))) if some.size else 0.0

    def pieces(self, which: Pieces) -> "Sample":
        """Return some of the pieces."""
        arrays = self.values[which], self.present[which], self.places[which]
        return Sample(*arrays, self.plane, self.zoom)

    def negated(self) -> "Sample":
        """Return the sample with inverted contrast."""
        runs = self.runs and (np.negative(self.runs[0], dtype=float), self.runs[1])
        return replace(self, values=np.negative(self.values, dtype=float), runs=runs)

    def cut(self, side: int, most: int) -> "Sample":
        """Return at most `most` smaller pieces that hold data, spread over all brightnesses."""
        count, height, width = self.values.shape
        tall, wide = min(side, height), min(side, width)
        tops, lefts = (
            np.linspace(0, n - m, n // m, dtype=int) for n, m in ((height, tall), (width, wide))
        )
        corners = np.stack(np.meshgrid(np.arange(count), tops, lefts, indexing="ij"), -1).reshape(
            -1, 3
        )

        def gather(array: NDArray[Any], every: int = 1) -> NDArray[Any]:
            windows = np.lib.stride_tricks.sliding_window_view(array, (tall, wide), (1, 2))
            return np.asarray(windows[..., ::every, ::every][*corners.T])

        present = gather(self.present, 3)
        shares = present.mean(axis=(1, 2))
        means = np.where(present, gather(self.values, 3), 0).mean(axis=(1, 2), dtype=float)
        order = np.argsort(means / np.maximum(shares, 1e-9), kind="stable")
        order = order[shares[order] >= 0.7 * shares.max()]
        if len(order) > most:
            order = order[((np.arange(most) + 0.5) * len(order) / most).astype(int)]
        corners = corners[order]
        places = self.places[corners[:, 0]] + (corners * (0, *self.zoom)).astype(np.intp)
        return Sample(gather(self.values), gather(self.present), places, self.plane, self.zoom)

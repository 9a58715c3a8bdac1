"""What a Labels or Shapes layer marked at one moment, laid on the pixels of an image."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray
from skimage.draw import disk

from ...files.scratch import windows
from ...slices import Region

Places = Sequence[NDArray[np.float64]]

# A mask of more pixels than this is worked out piece by piece, when a piece is needed.
_EAGER_PIXELS = 2**26
_PIECE = 1024


@dataclass(frozen=True, eq=False)
class Mask:
    """A marked area, and whether that is left out or is the only part denoised.

    Attributes
    ----------
    shape
        That of the image without its colours; 1 along the axes on which the area does not depend.
    marks
        Tells what is marked on a grid of places, which are given for each axis in pixels.
    digest
        Of the marks and their placement; empty for lazy labels, which are never read whole.
    """

    name: str
    shape: tuple[int, ...]
    marks: Callable[[Places], NDArray[np.bool_]]
    left_out: bool
    digest: str
    _made: list[Any] = field(default_factory=list, repr=False)

    @property
    def record(self) -> dict[str, Any]:
        """What a result stores of this mask."""
        digest = {"digest": self.digest} if self.digest else {}
        return {"name": self.name, **digest, "inverted": self.left_out}

    def to_array(self) -> Any:
        """Return the `mask` of `run`. The first call takes a while: make it off the GUI thread."""
        if not self._made:
            array = self._on([np.arange(length, dtype=float) for length in self.shape])
            if isinstance(array, np.ndarray) and not array.any():
                raise ValueError(
                    f"The mask {self.name} leaves no pixel to denoise: it marks "
                    f"{'all' if self.left_out else 'none'} of the image."
                )
            self._made.append(array)
        return self._made[0]

    def for_level(self, region: Region, shape: Sequence[int]) -> Any:
        """Return the mask of a coarser level, of this `shape`, that covers `region`."""
        return self._on(
            [
                part.start + (np.arange(count) + 0.5) * (part.stop - part.start) / count - 0.5
                if length > 1
                else np.zeros(1)
                for length, part, count in zip(self.shape, region, shape, strict=False)
            ]
        )

    def _on(self, places: Places) -> Any:
        shape = tuple(map(len, places))
        steps = (1,) * (len(shape) - 2) + (_PIECE, _PIECE)
        pieces = _Pieces(self, places)
        if math.prod(shape) > _EAGER_PIXELS:
            meta = np.empty((0,) * len(shape), bool)
            return da.from_array(pieces, chunks=steps, name=False, fancy=False, meta=meta)
        array = np.empty(shape, bool)
        for window in windows(shape, steps):
            array[window] = pieces[window]
        return array


class _Pieces:
    """As much of an array as dask needs to read one."""

    def __init__(self, mask: Mask, places: Places) -> None:
        self._marks, self._left_out, self._places = mask.marks, mask.left_out, places
        self.shape, self.ndim, self.dtype = tuple(map(len, places)), len(places), np.dtype(bool)

    def __getitem__(self, window: tuple[Any, ...]) -> NDArray[np.bool_]:
        places = [along[part] for along, part in zip(self._places, window, strict=True)]
        marked = self._marks([np.atleast_1d(along) for along in places])
        shape = [len(along) for along in places if np.ndim(along)]
        return np.asarray(marked != self._left_out).reshape(shape)


def labelled(labels: Any, matrix: NDArray[np.float64], places: Places) -> NDArray[np.bool_]:
    """Mark the places whose nearest label is not 0; see `labels_at`."""
    return np.asarray(labels_at(labels, matrix, places) != 0)


def labels_at(labels: Any, matrix: NDArray[np.float64], places: Places) -> NDArray[Any]:
    """Return the label nearest to each place, or 0; `matrix` turns (place, 1) into its index."""
    grid, shape = np.ix_(*places), tuple(map(len, places))
    inside, indices, box = np.ones(shape, bool), [], []
    for row, length in zip(matrix, labels.shape, strict=True):
        at = sum((k * along for k, along in zip(row, grid, strict=False) if k), row[-1])
        index = np.floor(np.round(at, 6) + 0.5).astype(np.intp)
        inside &= (index >= 0) & (index < length)
        if not inside.any():
            return np.zeros(shape, labels.dtype)
        index = np.clip(index, 0, length - 1)
        box.append(slice(int(index.min()), int(index.max()) + 1))
        indices.append(index - index.min())
    return np.asarray(inside * np.asarray(labels[tuple(box)])[tuple(indices)])


def lazy_labels(labels: Any, matrix: NDArray[np.float64], shape: tuple[int, ...]) -> Any:
    """Return `labels` on the pixels of an image of this `shape`, a plane at a time."""

    def plane(block_id: Any = None) -> NDArray[Any]:
        places = [np.array([at], float) for at in block_id[:-2]]
        return labels_at(labels, matrix, [*places, *(np.arange(float(n)) for n in shape[-2:])])

    chunks = *((1,) * length for length in shape[:-2]), shape[-2:-1], shape[-1:]
    return da.map_blocks(plane, chunks=chunks, meta=np.empty((0,) * len(shape), labels.dtype))


def discs(points: NDArray[np.float64], radius: float, shape: tuple[int, ...]) -> NDArray[np.int32]:
    """Number the pixels around each point in its plane, from 1; a pixel goes to the nearest."""
    labels, nearest = np.zeros(shape, np.int32), np.zeros(shape, np.float32)
    for number, (*outer, y, x) in enumerate(points.tolist(), 1):
        plane = tuple(round(at) for at in outer)
        if all(0 <= at < length for at, length in zip(plane, shape, strict=False)):
            rows, columns = disk((y, x), radius, shape=shape[-2:])
            closeness = radius - np.hypot(rows - y, columns - x)
            own = closeness > nearest[(*plane, rows, columns)]
            at = (*plane, rows[own], columns[own])
            labels[at], nearest[at] = number, closeness[own]
    return labels


def outlined(outlines: Sequence[NDArray[np.float64]], places: Places) -> NDArray[np.bool_]:
    """Mark the places inside any polygon. Corners that give only (y, x) hold for every plane."""
    *planes, rows, columns = places
    marked = np.zeros(tuple(map(len, places)), bool)
    for corners in outlines:
        plane = corners[0, :-2]
        at = [
            np.flatnonzero(abs(along - np.floor(index + 0.5)) <= 0.5)
            for along, index in zip(planes[len(planes) - len(plane) :], plane, strict=True)
        ]
        if not all(map(len, at)):
            continue
        y, x = corners[:, -2:].T
        down, across = (
            slice(*np.searchsorted(along, (ends.min(), ends.max())))
            for along, ends in ((rows, y), (columns, x))
        )
        inside = _inside(y, x, rows[down], columns[across])
        for index in product(*at):
            window: Any = (..., *index, down, across)
            marked[window] |= inside
    return marked


def _inside(y: Any, x: Any, rows: Any, columns: Any) -> NDArray[np.bool_]:
    """Mark the places that have an odd number of the polygon's edges to their left."""
    y_next, x_next = np.roll(y, -1), np.roll(x, -1)
    row, edge = np.nonzero((y <= rows[:, None]) != (y_next <= rows[:, None]))
    crossing = x[edge] + (rows[row] - y[edge]) * (x_next - x)[edge] / (y_next - y)[edge]
    flips = np.zeros((len(rows), len(columns) + 1), bool)
    np.logical_xor.at(flips, (row, np.searchsorted(columns, crossing)), True)
    return np.asarray(np.logical_xor.accumulate(flips, axis=1)[:, :-1])

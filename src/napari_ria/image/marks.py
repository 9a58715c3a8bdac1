"""Labels on a grid of their own, and discs around points, laid on the pixels of an image."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import dask.array as da
import numpy as np
from numpy.typing import NDArray
from skimage.draw import disk

from ..checks import Pixels, is_lazy
from ..slices import Region, shape_of
from . import Image
from .metadata import Metadata

Places = Sequence[NDArray[np.float64]]

# A mask of more pixels than this is worked out piece by piece, when a piece is needed.
_EAGER_PIXELS = 2**26
_PIECE = 1024
# One object reaches at most this many pixels from where it was clicked.
_REACH = 2048
# A pixel at just the radius of a disc belongs to it.
_RIM = 0.01


@dataclass(frozen=True, eq=False)
class Marks:
    """Numbered marks, and where they lie on an image.

    Attributes
    ----------
    labels, matrix
        The marks on a grid of their own, and what turns (a place in the image, 1) into its index.
    shape
        That of the image without its colours; 1 along the axes on which the marks do not depend.
    """

    name: str
    labels: Pixels
    matrix: NDArray[np.float64]
    shape: tuple[int, ...]

    def at(self, places: Places) -> NDArray[np.integer]:
        """Return the nearest label, or 0, on a grid whose places are given for each axis."""
        grid, shape = np.ix_(*places), tuple(map(len, places))
        inside, indices, box = np.ones(shape, bool), [], []
        for row, length in zip(self.matrix, self.labels.shape, strict=True):
            at = sum((k * along for k, along in zip(row, grid, strict=False) if k), row[-1])
            index = np.floor(np.round(at, 6) + 0.5).astype(np.intp)
            inside &= (index >= 0) & (index < length)
            if not inside.any():
                return np.zeros(shape, self.labels.dtype)
            index = np.clip(index, 0, length - 1)
            box.append(slice(int(index.min()), int(index.max()) + 1))
            indices.append(index - index.min())
        return np.asarray(inside * np.asarray(self.labels[tuple(box)])[tuple(indices)])

    def outline(self, number: int, plane: Region, near: Sequence[float]) -> NDArray[np.bool_]:
        """Mark the pixels of one `plane` that have this `number`, `near` a row and a column."""
        inside, outer = np.zeros(shape_of(plane[-2:]), bool), plane[:-2]
        ends = zip(near, inside.shape, strict=True)
        window = tuple(slice(max(int(at) - _REACH, 0), min(int(at) + _REACH, n)) for at, n in ends)
        places = [np.arange(part.start, part.stop, 1.0) for part in (*outer, *window)]
        inside[window] = self.at(places)[(0,) * len(outer)] == number
        return inside

    def lazily(self, places: Places | None = None) -> da.Array:
        """Return the labels `at` these places, or else at each pixel, as a lazy array."""
        grid = places or [np.arange(length, dtype=float) for length in self.shape]
        steps = (1,) * (len(grid) - 2) + (_PIECE, _PIECE)

        def piece(block_id: tuple[int, ...] = ()) -> NDArray[np.integer]:
            every = zip(grid, block_id, steps, strict=True)
            return self.at([along[index * step :][:step] for along, index, step in every])

        chunks = da.empty(tuple(map(len, grid)), chunks=steps).chunks
        meta = np.empty((0,) * len(grid), self.labels.dtype)
        lazy: da.Array = da.map_blocks(piece, chunks=chunks, meta=meta)
        return lazy


@dataclass(frozen=True, eq=False)
class Mask:
    """A marked area, and whether that is left out or is the only part denoised."""

    marks: Marks
    left_out: bool

    def marked(self, places: Places | None = None) -> Pixels:
        """Return where there is a mark. It is lazy only for a very large image."""
        marked: Pixels = self.marks.lazily(places) != 0
        return marked if math.prod(marked.shape) > _EAGER_PIXELS else np.asarray(marked)

    def to_array(self, places: Places | None = None) -> Pixels:
        """Return the `mask` of `run`, at each pixel or at these `places`."""
        mask: Pixels = np.not_equal(self.marked(places), self.left_out)  # type: ignore[call-overload]
        if places is None and not is_lazy(mask) and not np.asarray(mask).any():
            raise ValueError(
                f"The mask {self.marks.name} leaves no pixel to denoise: it marks "
                f"{'all' if self.left_out else 'none'} of the image."
            )
        return mask

    def as_image(self) -> Image:
        """Return where there is a mark, under its name; as one plane if that holds for all."""
        marked = self.marked()
        if math.prod(marked.shape[:-2]) == 1:
            marked = marked[(0,) * (len(marked.shape) - 2)]
        axes = "Q" * (len(marked.shape) - 2) + "YX"
        return Image(marked, axes, metadata=Metadata(self.marks.name))

    def for_level(self, region: Region, shape: Sequence[int]) -> Pixels:
        """Return the mask of a coarser level, of this `shape`, that covers `region`."""
        return self.to_array(
            [
                part.start + (np.arange(count) + 0.5) * (part.stop - part.start) / count - 0.5
                if length > 1
                else np.zeros(1)
                for length, part, count in zip(self.marks.shape, region, shape, strict=False)
            ]
        )


def disc(shape: tuple[int, ...], centre: Sequence[float], radius: float) -> NDArray[np.bool_]:
    """Mark the pixels around one point in a plane of this `shape`."""
    inside = np.zeros(shape, bool)
    inside[disk(tuple(centre), radius + _RIM, shape=shape)] = True
    return inside


def discs(points: NDArray[np.float64], radius: float, shape: tuple[int, ...]) -> NDArray[np.int32]:
    """Number the pixels around each point in its plane, from 1; a pixel goes to the nearest."""
    labels, nearest = np.zeros(shape, np.int32), np.zeros(shape, np.float32)
    for number, (*outer, y, x) in enumerate(points.tolist(), 1):
        plane = tuple(round(at) for at in outer)
        if all(0 <= at < length for at, length in zip(plane, shape, strict=False)):
            rows, columns = disk((y, x), radius + _RIM, shape=shape[-2:])
            closeness = radius + _RIM - np.hypot(rows - y, columns - x)
            own = closeness > nearest[(*plane, rows, columns)]
            at = (*plane, rows[own], columns[own])
            labels[at], nearest[at] = number, closeness[own]
    return labels

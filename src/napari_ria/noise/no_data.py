"""Finding what is no data: padding, masks, burnt-in text and the marks of missing values.

Most are areas of exactly equal values that noise could not have made. Zero counts and clipped
noise make such areas too, but their value keeps coming back beyond the border and they have holes.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..kernels.functions import kernel
from .ranges import finite_extremes, varies

Mask = NDArray[np.bool_]
Numbers = NDArray[np.float64]

# The least area, in pixels, of a letter; and of an area that continues its surroundings, which a
# saturated spot or a block of a JPEG file also does.
_LETTER = 12
_AREA = 256
# A border is abrupt if the step across it is this many times the next step outwards.
_ABRUPT = 5.0
# An area with a softer border must have this many pixels for each step across it. The zeros between
# smoothed photons form long, branching areas.
_SOLID = 2.0
# Rounding alone leaves flat areas whose neighbours are a count or so away.
_ROUNDED = 1.5
# Impulses or photons that fell into an area leave holes of one pixel in more than this share of it.
_MOST_HOLES = 0.004
# There are about 4ⁿ connected shapes of n pixels, so a value that a share p of the pixels take
# forms one by chance with a probability of (4p)ⁿ. It must be under exp(-_IMPROBABLE).
_SHAPES = 4.0
_IMPROBABLE = 20.0
# Where the value of a letter starts fewer than this share of all runs, its dots are ink as well.
_RARE_INK = 0.05
# Some programs mark missing data with a value such as -3.4e38. It is this many times larger than
# most of the values that occur, and at least the second number. The third is absurd in any company.
_FAR, _LEAST_MARK, _ABSURD = 1e7, 999.0, 1e140
# A camera may write the frame's number and the time into the first pixels of the first row: 14 or
# more, and under the second number. Most lie this many typical steps off the row below.
_STAMP, _LONGEST_STAMP, _OFF = 14, 64, 5.0
# In its usual form each pixel holds two decimal digits. From the fifth on they are the century, the
# year, the month, the day, the hour, the minute and the second.
_EARLIEST, _LATEST = (0x19, 0, 1, 1, 0, 0, 0), (0x20, 0x99, 0x12, 0x31, 0x23, 0x59, 0x59)


def find_no_data(volume: NDArray[Any]) -> Mask:
    """Mark the pixels that are no data, in an array with the axes (plane, y, x)."""
    found = np.stack([_in_plane(plane) for plane in volume])
    for marked, plane in zip(found, volume, strict=True):
        marked[0, : _stamp_length(plane)] = True
    return found


def find_data(channels: NDArray[Any], mask: NDArray[Any] | None) -> Mask:
    """Mark the pixels that are data and that `mask` allows, by (channel, plane, y, x)."""
    if channels.dtype.itemsize >= 4 and (marks := np.stack([_marks(c) for c in channels])).any():
        channels = np.where(marks, np.nan, channels)
    present = np.isfinite(channels, order="C")
    if mask is not None:
        present &= mask != 0
    for volume, known in zip(channels, present, strict=True):
        known &= ~find_no_data(volume)
    return np.asarray(present)


def _stamp_length(plane: NDArray[Any]) -> int:
    """Return how many pixels at the start of the first row are a time stamp."""
    corner = plane[:6, :_LONGEST_STAMP].astype(float)
    if len(corner) < 6 or corner.shape[1] <= _STAMP or not np.isfinite(corner).all():
        return 0
    # The digits may be shifted to the top of a 16-bit word.
    date = corner[0, 4:11] / 2.0 ** max(np.frexp(corner[0, 4])[1] - 6, 0)
    if (
        corner[0, 4] > 0
        and np.all((date >= _EARLIEST) & (date <= _LATEST) & (date % 16 <= 9))
        and (date[0] != np.median(corner[1:, :_STAMP]))
    ):
        return _STAMP
    steps = abs(np.diff(corner, axis=0))
    off = steps > _OFF * np.median(steps[1:, :_STAMP])
    length = int(np.cumsum(off[0] - 0.4).argmax()) + 1
    # Impulses and lone photons lie in the other rows too, and a bad row does not end.
    is_stamp = (
        off[0, :_STAMP].mean() >= 0.5 and off[1:].mean() < 0.1 and length < _LONGEST_STAMP - 8
    )
    return max(length, _STAMP) * bool(is_stamp)


def _marks(volume: NDArray[Any]) -> Mask:
    """Return where the values are too large to have been measured along with the others."""
    if max(map(abs, finite_extremes(volume))) < _LEAST_MARK:
        return np.zeros(volume.shape, bool)
    # Each value counts once, so that the mark itself may fill most of the image.
    some = np.unique(abs(volume.flat[:: 1 + volume.size // 2000].astype(float)))
    some = some[some < _ABSURD]
    usual = float(np.quantile(some, 0.9, method="lower")) if some.size else 0.0
    # Beside nothing but zeros, only the end of float32's range is taken for a mark.
    limit = np.float64(min(max(_FAR * usual, _LEAST_MARK), _ABSURD) if usual else 1e38)
    return np.asarray((volume >= limit) | (volume <= -limit))


def _run_length(plane: NDArray[Any]) -> int:
    """Return the median length of the runs of equal values in the rows: 1 unless pixels repeat."""
    rows = plane[:: 1 + len(plane) // 32]
    starts = np.flatnonzero(np.diff(rows.ravel() * 1.0, prepend=np.nan, append=np.nan))
    return int(np.median(np.diff(starts)))


def _in_plane(plane: NDArray[Any]) -> Mask:
    if not varies(plane):
        return np.asarray(np.isfinite(plane))
    values = np.full((plane.shape[0] + 4, plane.shape[1] + 4), np.nan)
    inner = values[2:-2, 2:-2]
    np.copyto(inner, plane, where=plane.dtype.kind != "f" or np.isfinite(plane))
    labels, areas = _equal_areas(values, np.full(1, np.nan))
    value, size, crossings, returns, holes, step, next_step = areas.T
    abrupt = step > _ABRUPT * next_step
    candidate = (size >= np.where(abrupt, _LETTER, _AREA)) & (holes <= _MOST_HOLES * size)
    candidate &= abrupt | (size >= _SOLID * crossings)
    if plane.dtype.kind != "f":
        candidate &= step >= _ROUNDED * (crossings - returns)
    # What its own border explains, as with most runs of impulses, needs no count over the plane.
    returning = returns / np.maximum(crossings, 1)
    candidate &= _is_improbable(size, returning)
    if not candidate.any():
        return np.zeros(plane.shape, bool)
    # In an image that was enlarged by repeating pixels, each block counts as one pixel.
    pixels = size / _run_length(inner) ** 2
    starts = inner[:, 1:][inner[:, 1:] != inner[:, :-1]]
    levels, which = np.unique(value[candidate], return_inverse=True)
    share = np.zeros(len(areas))
    found = np.bincount(
        np.searchsorted(levels, starts[np.isin(starts, levels)]), minlength=len(levels)
    )
    share[candidate] = (found[which] + 1) / (len(starts) + 1)
    empty = candidate & (pixels >= _LETTER) & _is_improbable(pixels, np.maximum(share, returning))
    empty |= candidate & (crossings == 0)
    if not empty.any():
        return np.zeros(plane.shape, bool)
    marked = np.append(False, empty)[labels]
    if len(inks := np.unique(value[empty & abrupt & (share < _RARE_INK)])):
        labels, areas = _equal_areas(values, inks)
        marked |= np.append(False, areas[:, 5] > _ABRUPT * areas[:, 6])[labels]
    return np.asarray(marked[2:-2, 2:-2])


def _is_improbable(pixels: Numbers, chance: Numbers) -> Mask:
    return np.asarray(-pixels * np.log(_SHAPES * chance + 1e-12) > _IMPROBABLE)


def _equal_areas(values: Numbers, only: Numbers) -> tuple[NDArray[np.int32], Numbers]:
    """Label the areas of equal values in a plane with a border of NaN, and describe them.

    These are the areas with any of the values in `only`; or, if that is NaN, all areas that hold
    four pixels in a row, a column or a square.
    """
    width = values.shape[1]
    if np.isnan(only[0]):
        flat = values.ravel()
        across, down = flat[:-1] == flat[1:], flat[:-width] == flat[width:]
        count = flat.size - 3 * width
        seeds = np.flatnonzero(
            across[:count] & (across[1 : count + 1] & across[2 : count + 2])
            | down[:count] & (across[:count] & across[width : count + width])
            | down[:count] & (down[width : count + width] & down[2 * width :][:count])
        )
    else:
        seeds = np.flatnonzero(np.isin(values, only))
    labels, areas = np.zeros(values.shape, np.int32), np.zeros((len(seeds), 7))
    queue = np.empty(values.size, np.intp)
    return labels, areas[: _flood(values.ravel(), width, seeds, labels.ravel(), areas, queue)]


@kernel
def _flood(
    values: Numbers,
    width: int,
    seeds: NDArray[np.intp],
    labels: NDArray[np.int32],
    areas: Numbers,
    queue: NDArray[np.intp],
) -> int:
    """Grow an area from each seed, and return their number.

    A row of `areas` gets the value, the size, the steps across the border, those after which the
    value comes back, the holes of one pixel, and the sums of the first and second step outwards.
    """
    count = 0
    for seed in seeds:
        if labels[seed]:
            continue
        area, value = areas[count], values[seed]
        count += 1
        queue[0], labels[seed], size, done = seed, count, 1, 0
        while done < size:
            at = queue[done]
            done += 1
            for step in (1, -1, width, -width):
                near, far = values[at + step], values[at + 2 * step]
                if near == value:
                    if not labels[at + step]:
                        queue[size], labels[at + step] = at + step, count
                        size += 1
                elif far == value:
                    area[2] += 1
                    area[3] += 1
                    if step == 1 and values[at + 1 - width] == values[at + 1 + width] == value:
                        area[4] += 1
                elif not np.isnan(near + far):
                    area[2] += 1
                    area[5] += abs(near - value)
                    area[6] += abs(far - near)
        area[0], area[1] = value, size
    return count

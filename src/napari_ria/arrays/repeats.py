"""Rows, columns and planes that are copies, as after enlarging an image without interpolation.

A copy says nothing new, so the image is denoised without them, and they are then made again.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Longer runs of equal lines are parts of a drawing.
_LARGEST_ZOOM = 16
# Lines count as copies if this share of them are, and if they are too long to agree by chance.
_LEAST_SHARE = 0.15
_FEWEST_CHANGES = 6


@dataclass(frozen=True)
class Repeats:
    """Which planes, rows and columns differ from the one before."""

    planes: NDArray[np.bool_]
    rows: NDArray[np.bool_]
    columns: NDArray[np.bool_]

    @classmethod
    def find(cls, values: NDArray[Any], present: NDArray[np.bool_]) -> "Repeats | None":
        """Compare the `present` pixels, by (channel, plane, y, x); None if nothing repeats."""
        planes = fresh_planes(values, present)
        values, present = (array.reshape(-1, *array.shape[-2:]) for array in (values, present))
        rows = _fresh_rows(values, present)
        columns = _fresh_rows(values.swapaxes(1, 2), present.swapaxes(1, 2))
        return None if planes.all() and rows.all() and columns.all() else cls(planes, rows, columns)

    @property
    def zoom(self) -> tuple[float, float]:
        """The factors by which the image was enlarged, down and across."""
        return 1 / float(self.rows.mean()), 1 / float(self.columns.mean())

    def in_plane(self, array: NDArray[Any]) -> NDArray[Any]:
        """Return `array` without the copied rows and columns."""
        return np.ascontiguousarray(array[..., self.rows, :][..., self.columns])

    def drop(self, array: NDArray[Any]) -> NDArray[Any]:
        """Return `array` without any copies."""
        return self.in_plane(array[..., self.planes, :, :])

    def restore(self, array: NDArray[Any]) -> NDArray[Any]:
        """Undo `drop`."""
        for axis, fresh in enumerate((self.planes, self.rows, self.columns), -3):
            array = array.take(fresh.cumsum() - 1, axis)
        return array


def fresh_planes(values: NDArray[Any], present: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Mark the planes that differ from the one before; the axes are (channel, plane, y, x)."""

    def differs(at: int, every: int) -> bool:
        now, before = (np.s_[:, plane, ::every, ::every] for plane in (at, at - 1))
        changed = (values[now] != values[before]) & present[now]
        return bool(changed.any() or (present[now] != present[before]).any())

    return np.array([not at or differs(at, 8) or differs(at, 1) for at in range(values.shape[1])])


def _fresh_rows(values: NDArray[Any], present: NDArray[np.bool_]) -> NDArray[np.bool_]:
    def differ(first: Any, second: Any) -> NDArray[np.bool_]:
        return np.asarray((values[first] != values[second]) & present[first] & present[second])

    all_fresh = np.ones(values.shape[1], bool)
    # Every eighth pixel settles it for most images.
    if differ(np.s_[:, 1:, ::8], np.s_[:, :-1, ::8]).any(axis=(0, 2)).sum() >= len(all_fresh) - 1:
        return all_fresh
    fresh = np.append(True, differ(np.s_[:, 1:], np.s_[:, :-1]).any(axis=(0, 2)))
    detailed = differ(np.s_[..., 1:], np.s_[..., :-1]).sum(axis=(0, 2)) >= _FEWEST_CHANGES
    runs = fresh.cumsum() - 1
    copies = ~fresh & detailed & (np.bincount(runs)[runs] <= _LARGEST_ZOOM)
    return ~copies if copies.sum() > _LEAST_SHARE * detailed.sum() else all_fresh

"""Rows and columns that are copies, as after enlarging an image without interpolation.

A copy says nothing new, so the image is denoised at its own size and enlarged again.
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
    """Which rows and which columns differ from the one before."""

    rows: NDArray[np.bool_]
    columns: NDArray[np.bool_]

    @classmethod
    def find(cls, values: NDArray[Any], present: NDArray[np.bool_]) -> "Repeats | None":
        """Compare the `present` pixels of all planes; return None if lines do not repeat."""
        values, present = (array.reshape(-1, *array.shape[-2:]) for array in (values, present))
        rows = _fresh_rows(values, present)
        columns = _fresh_rows(values.swapaxes(1, 2), present.swapaxes(1, 2))
        return None if rows.all() and columns.all() else cls(rows, columns)

    @property
    def zoom(self) -> tuple[float, float]:
        """The factors by which the image was enlarged, down and across."""
        return 1 / float(self.rows.mean()), 1 / float(self.columns.mean())

    def drop(self, array: NDArray[Any]) -> NDArray[Any]:
        """Return `array` without the copies."""
        return np.ascontiguousarray(array[..., self.rows, :][..., self.columns])

    def restore(self, array: NDArray[Any]) -> NDArray[Any]:
        """Undo `drop`."""
        return array[..., self.rows.cumsum() - 1, :][..., self.columns.cumsum() - 1]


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

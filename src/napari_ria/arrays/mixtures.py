"""Planes that were interpolated from others: a volume made isotropic, or dropped frames filled in.

Such a plane is a linear mixture of its neighbours, noise and all. So only as many planes are
denoised as were shot, and what is removed from them is mixed in the same way.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from ..noise.ranges import cast_like

# The planes are compared at about this many pixels, and at no fewer than this many for each plane.
_PIXELS, _FEWEST = 3000, 8
# Rounding leaves a variance of 1/12 of its step, and a sample shows up to this share.
_ROUNDING = 0.15
# The planes that were shot differ by this many times as much. The stack's two ends may hold just a
# trace of one more each.
_GAP, _ENDS = 4.0, 2
_LARGEST_ZOOM = 16


@dataclass(frozen=True)
class Mixtures:
    """The planes that lie nearest to those that were `shot`, and their `shares` in every plane."""

    shot: NDArray[np.intp]
    shares: NDArray[np.float64]

    @classmethod
    def find(cls, values: NDArray[Any], present: NDArray[np.bool_]) -> "Mixtures | None":
        """Compare the `present` pixels, by (channel, plane, y, x); None if all planes are new."""
        count = values.shape[1]
        if count < 3:
            return None
        channel, y, x = np.nonzero(present.all(axis=1))
        every = len(y) // _PIXELS | 1
        planes = values[channel[::every], :, y[::every], x[::every]].astype(float)
        if len(planes) < _FEWEST * count or not (largest := abs(planes).max()):
            return None
        # Rare photons are whole numbers too, and vary less than rounding does.
        is_rounded = (planes == np.rint(planes)).all() and np.diff(planes, axis=0).astype(
            bool
        ).mean(0).min() > 0.5
        step = max(float(is_rounded) / largest, 4 * float(np.finfo(np.float32).eps))
        planes /= largest
        _, sizes, basis = np.linalg.svd(planes - planes.mean(axis=0), full_matrices=False)
        variances = sizes**2 / len(planes) / (_ROUNDING * step**2)
        rank = int(np.sum(variances > 1))
        is_flat = np.ptp(planes, axis=0) == 0
        if not max(count / _LARGEST_ZOOM, 1) < rank < count - is_flat.sum():
            return None
        if variances[max(rank - 1 - _ENDS, 1)] < _GAP:
            return None
        # Pivoting picks the planes that have least in common, whatever the specimen shows.
        shot = np.sort(linalg.qr(basis[:rank], mode="r", pivoting=True)[1][:rank])
        return cls(shot, np.linalg.solve(basis[:rank, shot], basis[:rank]).T)

    def restore(self, found: NDArray[Any], stored: NDArray[Any] | None = None) -> NDArray[Any]:
        """Return for all planes what was `found` for the shot ones; a result needs all `stored`."""
        if found.dtype == bool:
            return found[..., abs(self.shares).argmax(axis=1), :, :]
        fitted = np.where(np.isfinite(found), found, 0).astype(float)
        if stored is None:
            return cast_like(abs(self._mixed(fitted)), found.dtype)
        # Mixing what was removed leaves in place whatever else a plane holds.
        raw = stored[:, self.shot]
        removed = self._mixed(np.where(np.isfinite(raw), raw - fitted, 0))
        mixed = np.where(np.isfinite(stored), stored - removed, self._mixed(fitted))
        return cast_like(mixed, found.dtype)

    def _mixed(self, planes: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.moveaxis(np.tensordot(self.shares, planes, (1, -3)), 0, -3)

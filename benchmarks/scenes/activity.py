"""Specimens whose traces and colocalisation are known, in photons."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.special import expit

_PITCH, _GROUND = 16, 2.0


class Culture:
    """Round cells, 7 to 11 pixels wide, that do not touch."""

    def __init__(self, rng: np.random.Generator, side: int) -> None:
        knots = np.argwhere(np.ones((side // _PITCH,) * 2))
        y, x = ((knots + 0.5) * _PITCH + rng.uniform(-2, 2, knots.shape)).T[..., None, None]
        rows, columns = np.ogrid[:side, :side]
        radii = rng.uniform(3.5, 5.5, y.shape)
        self._bodies = expit(2 * (radii - np.hypot(rows - y, columns - x)))
        self.count = len(knots)

    def movie(self, brightness: NDArray) -> NDArray:
        """Return the frames in which the cells have a `brightness` with the axes (frame, cell)."""
        return _GROUND + np.tensordot(brightness, self._bodies, 1)

    def traces(self, movie: NDArray) -> NDArray:
        """Return the mean within each cell's outline, with the axes (frame, cell)."""
        return np.stack([movie[:, body > 0.5].mean(axis=1) for body in self._bodies], axis=1)


def two_stains(rng: np.random.Generator, side: int) -> tuple[NDArray, NDArray]:
    """Return two channels with unrelated patterns in the same tissue, and the tissue's inside."""
    outline, *patterns = (
        ndimage.gaussian_filter(rng.normal(size=(side, side)), width) for width in (14, 3, 3)
    )
    tissue = expit(8 * outline / outline.std())
    stains = np.exp(0.2 * np.array(patterns) / np.std(patterns))
    return _GROUND + 8 * tissue * stains, ndimage.minimum_filter(tissue, 9) > 0.99

"""Synthetic nuclei and spots, in photons, and the analyses that a lab would run on them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial.distance import cdist
from skimage.draw import ellipse
from skimage.feature import peak_local_max
from skimage.filters import threshold_otsu

BACKGROUND = 4.0

_NUCLEUS_PITCH, _SPOT_PITCH = 36, 24
_SMALLEST_NUCLEUS = 40
_SPOT_WIDTH = 1.3
_SPOT_PEAKS = (8.0, 20.0)
# A spot is summed within this radius, and counts as found within half of it.
_APERTURE = 4


@dataclass(frozen=True)
class Finding:
    """An analysis of one image against the truth.

    `matched` of the `counted` objects are among the `present` ones. `overlap` is the intersection
    over union of the foregrounds, and `errors` are the relative errors of the objects' light.
    """

    present: int
    counted: int
    matched: int
    errors: NDArray
    overlap: float | None = None


class Nuclei:
    """Textured ellipses of different brightness that do not touch."""

    def __init__(self, side: int, rng: np.random.Generator) -> None:
        self.labels = np.zeros((side, side), int)
        centres = _scattered(side, _NUCLEUS_PITCH, 3, rng)
        for label, (y, x) in enumerate(centres, 1):
            radii, angle = rng.uniform(7, 12, 2), rng.uniform(0, np.pi)
            self.labels[ellipse(y, x, *radii, self.labels.shape, angle)] = label
        brightness = np.append(0, rng.uniform(6, 10, len(centres)))[self.labels]
        texture = ndimage.gaussian_filter(rng.normal(size=brightness.shape), 2)
        chromatin = brightness * (1 + 0.12 * texture / texture.std())
        self.photons = BACKGROUND + ndimage.gaussian_filter(chromatin, 1)

    def analyse(self, photons: NDArray) -> Finding:
        """Segment by Otsu's threshold, fill holes and drop specks; measure in the true outlines."""
        # Left in, a few bright outliers would be the class that Otsu's method separates.
        threshold = threshold_otsu(np.minimum(photons, np.quantile(photons, 0.95)))
        found, _ = ndimage.label(ndimage.binary_fill_holes(photons > threshold))
        found, counted = ndimage.label((found > 0) & (_areas(found) >= _SMALLEST_NUCLEUS))
        present = int(self.labels.max())
        shared = np.zeros((present + 1, counted + 1))
        np.add.at(shared, (self.labels, found), 1)
        union = shared.sum(axis=1, keepdims=True) + shared.sum(axis=0) - shared
        matched = int((shared > union / 2)[1:, 1:].sum())
        overlap = shared[1:, 1:].sum() / (shared.sum() - shared[0, 0])
        return Finding(present, counted, matched, _errors(photons, self), float(overlap))


class Spots:
    """Diffraction-limited spots of different brightness."""

    def __init__(self, side: int, rng: np.random.Generator) -> None:
        self.centres = _scattered(side, _SPOT_PITCH, 5, rng)
        self.labels = np.zeros((side, side), int)
        self.photons = np.full((side, side), BACKGROUND)
        rows, columns = np.ogrid[:side, :side]
        for label, (y, x) in enumerate(self.centres, 1):
            squares = (rows - y) ** 2 + (columns - x) ** 2
            self.photons += rng.uniform(*_SPOT_PEAKS) * np.exp(-squares / (2 * _SPOT_WIDTH**2))
            self.labels[squares <= _APERTURE**2] = label

    def analyse(self, photons: NDArray) -> Finding:
        """Find peaks of the Laplacian of Gaussian; sum the light around the true centres."""
        response = -(_SPOT_WIDTH**2) * ndimage.gaussian_laplace(photons, _SPOT_WIDTH)
        # A spot responds with half of its peak; the threshold is half of that for the dimmest.
        peaks = peak_local_max(response, min_distance=2, threshold_abs=_SPOT_PEAKS[0] / 4)
        matched = int((cdist(self.centres, peaks) <= _APERTURE / 2).any(axis=1).sum())
        return Finding(len(self.centres), len(peaks), matched, _errors(photons, self))


def _scattered(side: int, pitch: int, jitter: float, rng: np.random.Generator) -> NDArray:
    """Return points near the middles of a grid's cells, so that objects stay apart."""
    cells = np.argwhere(np.ones((side // pitch, side // pitch)))
    return (cells + 0.5) * pitch + rng.uniform(-jitter, jitter, cells.shape)


def _areas(labels: NDArray) -> NDArray:
    return np.bincount(labels.ravel())[labels]


def _errors(photons: NDArray, specimen: Nuclei | Spots) -> NDArray:
    measured, true = (
        np.bincount(specimen.labels.ravel(), (image - BACKGROUND).ravel())[1:]
        for image in (photons, specimen.photons)
    )
    return measured / true - 1

"""Frames on which a denoiser can lose a user's trust, each with the error that matters there."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from skimage.measure import block_reduce

from napari_ria import add_noise

from .. import selfcheck
from ..scenes.activity import Culture
from ..scenes.handling import KINDS, SIDE, expose, plain, specimen
from ..scenes.images import as_bytes

# An error under this share of the truth's spread counts as none, so that it has a logarithm.
_NEGLIGIBLE = 1e-3


@dataclass(frozen=True, eq=False)
class Trial:
    """A frame and its truth. The error is that of the means of blocks with the side `block`."""

    name: str
    noisy: NDArray
    truth: NDArray
    block: int = 1
    stack_axis: int | None = None

    def error(self, result: NDArray) -> float:
        """Return the mean square error in decibels."""
        errors = block_reduce(result - self.truth.astype(float), self.block, np.mean)
        return float(10 * np.log10(np.mean(errors**2) + (_NEGLIGIBLE * self.truth.std()) ** 2))


def hard_cases() -> Iterator[Trial]:
    """Yield handled frames, all of the self-check's scenes and noises, and some special frames."""
    for index, (name, make) in enumerate((KINDS | _SPECIAL).items()):
        yield Trial(name, *make(np.random.default_rng(index)))
    for scene, noise, frame in selfcheck.frames(selfcheck.NOISES, ((128, 128),), 1):
        yield Trial(f"{scene}, {noise}", frame.noisy, frame.truth)


_SPECIAL: dict[str, Callable[[np.random.Generator], tuple]] = {}


def _special(make: Callable[[np.random.Generator], tuple]) -> None:
    _SPECIAL[make.__name__.replace("_", " ")] = make


@_special
def drawing(rng: np.random.Generator) -> tuple:
    labels = (ndimage.label(specimen(rng) > 0.3)[0] * 37 % 256).astype(np.uint8)
    return labels, labels


@_special
def light_of_sparse_counts(rng: np.random.Generator) -> tuple:
    photons = 0.05 + specimen(rng)
    return rng.poisson(photons).astype(np.uint16), photons, 32


@_special
def light_of_dim_spots(rng: np.random.Generator) -> tuple:
    points = (rng.random((SIDE, SIDE)) < 0.003) * 60.0
    return *expose(rng, 5 + ndimage.gaussian_filter(points, 1.4)), 32


def _pulses(rng: np.random.Generator, photons: NDArray) -> tuple:
    """Return the frame of a detector whose photons give pulses of any height."""
    return rng.gamma(rng.poisson(photons), 30).round().astype(np.uint16), 30 * photons


@_special
def sparse_pulses(rng: np.random.Generator) -> tuple:
    return _pulses(rng, 0.02 + 0.5 * specimen(rng))


@_special
def light_of_even_pulses(rng: np.random.Generator) -> tuple:
    return *_pulses(rng, np.full((SIDE, SIDE), 0.05)), 32


@_special
def total_light_of_counts(rng: np.random.Generator) -> tuple:
    photons = 0.05 + specimen(rng)
    return rng.poisson(photons).astype(np.float32), photons, SIDE


@_special
def saturating_detector(rng: np.random.Generator) -> tuple:
    photons = np.geomspace(3, 3000, SIDE) * (1 + specimen(rng) / 2)
    return tuple(255 * light / (light + 60) for light in (rng.poisson(photons), photons))


@_special
def dense_pulses(rng: np.random.Generator) -> tuple:
    return _pulses(rng, 0.5 + 3 * specimen(rng))


@_special
def lone_photons_over_read_noise(rng: np.random.Generator) -> tuple:
    frame, truth = _pulses(rng, 0.002 + 0.08 * specimen(rng))
    return rng.normal(100.0 + frame, 1.5).round(), 100 + truth


@_special
def light_of_lone_photons(rng: np.random.Generator) -> tuple:
    frame, truth = _pulses(rng, 0.001 + 0.03 * specimen(rng))
    return rng.normal(100.0 + frame, 1.5).round(), 100 + truth, SIDE


@_special
def hot_pixels(rng: np.random.Generator) -> tuple:
    frame, truth = plain(rng)
    return frame + (rng.random(frame.shape) < 0.01) * rng.uniform(40, 3000, frame.shape), truth


@_special
def impulses_in_correlated_noise(rng: np.random.Generator) -> tuple:
    truth = 60 + 120 * specimen(rng)
    frame = as_bytes(truth + ndimage.gaussian_filter(rng.normal(0, 30, truth.shape), 0.7))
    return add_noise(frame, impulse_density=0.1, seed=0), truth


def _corrupted(truth: NDArray, **noise: float) -> tuple:
    noisy = as_bytes(truth + np.random.default_rng(0).normal(0, 10, truth.shape))
    return add_noise(noisy, seed=0, **noise), truth.clip(0, 255)


@_special
def saturated_cells_under_impulses(rng: np.random.Generator) -> tuple:
    return _corrupted(60 + 600 * specimen(rng), impulse_density=0.1)


@_special
def nearly_black(rng: np.random.Generator) -> tuple:
    return _corrupted(2 + 25 * specimen(rng))


@_special
def light_of_a_dark_frame(rng: np.random.Generator) -> tuple:
    return *_corrupted(2 + 60 * specimen(rng), impulse_density=0.3), 32


@_special
def weave_under_impulses(rng: np.random.Generator) -> tuple:
    y, x = np.mgrid[:SIDE, :SIDE]
    weave = 128 + 40 * np.sin(2.1 * x + 0.3 * y) + 30 * np.sin(1.2 * y)
    return _corrupted(weave, impulse_density=0.5)


@_special
def one_noisier_plane(rng: np.random.Generator) -> tuple:
    truth = np.stack([100 + 20 * specimen(rng, 128)] * 4)
    return rng.normal(truth, np.reshape((5, 5, 5, 15), (4, 1, 1))), truth


@_special
def mean_responses_of_cells(rng: np.random.Generator) -> tuple:
    cells = Culture(rng, 64)
    photons = cells.movie(rng.normal(5, 0.25, (6, cells.count)).repeat(16, axis=0))
    return rng.normal(rng.poisson(photons), 1), photons, 16, 0


@_special
def sharp_lines_with_little_noise(rng: np.random.Generator) -> tuple:
    truth = 100.0 + 2000 * (rng.random((SIDE, 1)) < 0.1) + 2000 * (rng.random(SIDE) < 0.1)
    return rng.normal(truth, 1), truth


@_special
def light_of_rare_pulses(rng: np.random.Generator) -> tuple:
    counts = rng.poisson(0.03, (SIDE, SIDE))
    frame = (counts * rng.uniform(0, 60, counts.shape)).round().astype(np.uint16)
    return frame, 30 * ndimage.gaussian_filter(counts.astype(float), 16), 32


@_special
def fine_beads(rng: np.random.Generator) -> tuple:
    y, x = np.ogrid[:SIDE, :SIDE]
    places = rng.uniform(5, SIDE - 5, (80, 2))
    return expose(rng, 5 + sum(300 * np.exp(-2 * ((y - a) ** 2 + (x - b) ** 2)) for a, b in places))

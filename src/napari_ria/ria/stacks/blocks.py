"""The low-rank model of one block: a few images, and how much of each is in every plane."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import fft

from ...kernels.blurs import smooth
from ...kernels.matrices import times
from ...kernels.vectors import Floats
from ..factorisation import alternate

# Components are sought among ever coarser details, up to these frequencies in cycles a pixel. Signal
# is mostly coarse, so it stands out of the noise long before it does in the pixels themselves.
_BANDS = (0.06, 0.12, 0.25, 1.0)
# A component must exceed the largest eigenvalue of noise by this factor.
_MARGIN = 1.12
# With this many planes or fewer, dropping a component saves little and risks real detail.
_FEW_PLANES = 4
# Sweeps of LRMF-AM that fill the gaps; its ridge, as a share of a component's weight; and the share
# of lost pixels from which it is needed.
_SWEEPS = 2
_RIDGE = 0.02
_GAPS = 0.005
# Refitted loadings count once they move by this many variances of their error.
_SURE = 3.0
# A detail costs a denoiser about its square, counted from the first of these variances of the noise
# up to the second. Noise alone makes that sum `_BY_CHANCE` for each, and an empty area costs `_EMPTY`.
_LARGE, _COSTLIEST = 3.0, 9.0
_BY_CHANCE = 0.137
_EMPTY = 0.02
_CELL = 8


@dataclass(frozen=True)
class Block:
    """Planes as ``offsets + scales * (loadings @ images)``, plus noise.

    `loadings` has orthonormal columns, and `variance` is that of the noise in `images`. `worth` is
    the error expected plane by plane over that of this model. `values` and `trust` are the data, in
    the unit of the images.
    """

    offsets: Floats
    scales: Floats
    loadings: Floats
    images: Floats
    variance: Floats
    worth: float
    values: Floats
    trust: Floats

    def refitted(self, images: Floats) -> tuple[Floats, Floats]:
        """Return the loadings and offsets that best fit the data with these denoised `images`.

        The residual of each plane is then unrelated to every image, so that what one plane lacks
        is not lent to it by the others.
        """
        rank, pixels = len(images), images[0].size
        design = np.concatenate([images.reshape(rank, -1), np.ones((1, pixels), np.float32)])
        rest = (self.values - mix(self.loadings, images)) * self.trust
        covered = np.maximum(self.trust.mean(axis=(1, 2)), 0.3)[:, None]
        sides = times(rest.reshape(len(rest), -1), design.T) / covered
        # An image that is no stronger than the noise holds some of it, and would fit that again.
        inverse = np.linalg.inv(times(design, design.T) + np.diag([0.25 * pixels] * rank + [0]))
        change = times(sides, inverse)
        # Only what exceeds the change that noise alone would make is taken.
        chance = (
            _SURE * np.diag(inverse)[:rank] / (np.square(change[:, :rank]).mean(axis=0) + 1e-30)
        )
        loadings = self.loadings + change[:, :rank] * np.maximum(1 - chance, 0).astype(np.float32)
        rest = (self.values - mix(loadings, images)) * self.trust
        shift = rest.sum(axis=(1, 2)) / np.maximum(self.trust.sum(axis=(1, 2)), 1)
        return loadings, self.offsets + self.scales * shift[:, None, None]


def mix(loadings: Floats, images: Floats) -> Floats:
    """Return ``loadings @ images`` along the first axis."""
    return times(loadings, images.reshape(len(images), -1)).reshape(-1, *images.shape[1:])


def factorise_block(filled: Floats, trust: Floats, variance: Floats, most: int) -> Block:
    """Factorise planes whose gaps are `filled` roughly, with at most `most` components."""
    count = len(filled)
    offsets = filled.mean(axis=(1, 2), keepdims=True)
    scales = np.sqrt(variance.mean(axis=(1, 2), keepdims=True))
    values, variance = (filled - offsets) / scales, variance / scales**2
    deviation = np.sqrt(variance.mean(axis=0))
    present = np.maximum(trust.mean(axis=0), 1 / count)
    even = values / smooth(deviation[None], 2.0)
    loadings = _loadings(even, min(most, count))
    complete = values
    if trust.mean() < 1 - _GAPS:
        matrices = values.reshape(count, -1), trust.reshape(count, -1)
        complete = values + (1 - trust) * (
            _completed(*matrices, loadings).reshape(values.shape) - values
        )
    images = mix(loadings.T, complete)
    spread = mix(np.square(loadings.T), variance) / present
    worth = _worth(even, loadings)
    return Block(offsets, scales, loadings, images, spread, worth, values, trust)


def _loadings(planes: Floats, most: int) -> Floats:
    """Return the directions along the axis in which `planes` stand out of noise of variance 1."""
    count, height, width = planes.shape
    details = fft.dctn(planes, axes=(1, 2), norm="ortho")
    frequency = np.hypot(np.arange(height)[:, None] / height, np.arange(width) / width) / 2
    rings = [details[:, (frequency > a) & (frequency <= b)] for a, b in pairwise((0, *_BANDS))]
    grams = np.cumsum([times(ring, ring.T) for ring in rings], axis=0, dtype=float)
    sizes = np.cumsum([ring.shape[1] for ring in rings])
    found = np.zeros((count, 0))
    # All details fix the strong components best, so they come first.
    for gram, size in zip(grams[::-1], sizes[::-1], strict=True):
        rest = np.eye(count) - found @ found.T
        energies, directions = np.linalg.eigh(rest @ gram @ rest)
        edge = _MARGIN * (size**0.5 + (count - found.shape[1]) ** 0.5) ** 2
        found = np.hstack([found, directions[:, energies > edge][:, ::-1]])
    if count <= _FEW_PLANES or not found.size:
        found = np.linalg.eigh(grams[-2])[1][:, ::-1][:, : count if count <= _FEW_PLANES else 1]
    # Each direction is then fitted to the details in which its image is strong.
    flat, loadings = details.reshape(count, -1), found.astype(np.float32)
    for _ in range(2):
        images = mix(loadings.T, details)
        energy = smooth(np.square(images), 2.0)
        kept = (images * np.maximum(1 - 1.2 / (energy + 1e-9), 0)).reshape(len(images), -1)
        left, _, right = np.linalg.svd(times(flat, kept.T) + 1e-3 * loadings, full_matrices=False)
        span = (left @ right).astype(np.float32)
        order = np.linalg.eigh(times(kept, kept.T))[1][:, ::-1]
        loadings = times(span, order)
    return loadings[:, :most]


def _completed(values: Floats, trust: Floats, loadings: Floats) -> Floats:
    """Return the matrix of this rank that LRMF-AM fits to the trusted `values`."""
    sweeps = alternate(values, trust, loadings, _RIDGE)
    for _ in range(_SWEEPS):
        left, right = next(sweeps)
    return times(left, right.T)


def _worth(planes: Floats, loadings: Floats) -> float:
    """Compare how sparse the planes are in small cosine transforms, alone and as components."""
    count, height, width = planes.shape
    tall, wide = min(_CELL, height), min(_CELL, width)
    cells = planes[:, : height // tall * tall, : width // wide * wide]
    details = fft.dctn(
        cells.reshape(count, -1, tall, width // wide, wide), axes=(2, 4), norm="ortho"
    )
    # The coarse quarter holds most of the signal, and noise that interpolation has left alone.
    details = details[:, :, : tall // 2 + 1, :, : wide // 2 + 1].reshape(count, -1)
    images = mix(loadings.T, details)
    missed, rank = details - mix(loadings, images), loadings.shape[1]
    # What no component holds shows the noise as it really is, with gaps and errors of its model.
    noise = float(np.square(missed).mean()) * count / (count - rank) if 2 * rank <= count else 1.0
    noise = min(max(noise, 0.1), 1.3)

    def cost(values: Floats, variance: float = noise) -> float:
        """Return the sum of the large details' squares, capped, beyond that of noise alone."""
        large = np.clip(
            np.square(values / np.float32(variance**0.5)) - _LARGE, 0, _COSTLIEST - _LARGE
        )
        return max(float(large.sum(dtype=float)) - _BY_CHANCE * values.size, 0)

    floor = _EMPTY * details.shape[1]
    beyond = cost(missed, noise * (1 - rank / count)) * (1 - rank / count) if rank < count else 0
    return (cost(details) + floor * count) / (cost(images) + beyond + floor * rank)

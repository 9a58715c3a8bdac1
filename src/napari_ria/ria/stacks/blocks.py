"""The low-rank model of one block: a few images, and how much of each is in every plane."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...kernels.blurs import smooth
from ...kernels.functions import Floats
from ...kernels.matrices import mix, times
from ..factorisation import low_rank_fit
from .anscombe import Stabilised
from .cosines import to_cosines
from .sparsity import coarse_details, estimated_gain, residual_energy, sparsest
from .traces import denoise_traces

# Components are sought among ever coarser details, up to these frequencies in cycles a pixel.
# Signal is mostly coarse, so it stands out of the noise there before it does in the pixels.
_BANDS = (0.06, 0.12, 0.25, 1.0)
# A component must exceed the largest eigenvalue of noise by this factor.
_MARGIN = 1.12
# With this many planes or fewer, dropping a component saves little and risks real detail.
_FEW_PLANES = 4
# A detail costs no more to denoise once its square passes about this many variances, so it has no
# more weight in the order of the components.
_STRONG = 20.0
# A plane has a component to itself if the components hold this share of its noise.
_OWN = 0.75
# Sweeps of LRMF-AM that fill the gaps, and the share of lost pixels from which it is needed.
_SWEEPS = 2
_GAPS = 0.005
# The weight of a gap's rough filling, which decides what the other planes leave open. A ridge would
# pull that towards the plane's mean instead, so it only keeps the systems regular.
_ROUGH = 0.06
_RIDGE = 1e-5
# Refitted loadings count once they move by this many variances of their error.
_SURE = 3.0


@dataclass(frozen=True)
class Block:
    """Planes as ``offsets + scales * (loadings @ images)``, plus noise.

    `loadings` has columns of about length 1, and `variance` is that of the noise in `images`.
    `estimated_gain` is the error expected plane by plane over that of this model, and
    `residual_energy` what it misses at the objects. `data` are the planes in the images' unit.
    """

    offsets: Floats
    scales: Floats
    loadings: Floats
    images: Floats
    variance: Floats
    estimated_gain: float
    residual_energy: float
    data: Stabilised

    @property
    def is_unmixed(self) -> bool:
        """Whether each plane is a component of its own."""
        return self.images is self.data.values

    def refitted(self, images: Floats) -> tuple[Floats, Floats]:
        """Return the loadings and offsets that best fit the data with these denoised `images`.

        The residual of each plane is then unrelated to every image, so that what one plane lacks
        is not lent to it by the others.
        """
        (values, weight, _), rank, pixels = self.data, len(images), images[0].size
        if self.is_unmixed:
            return self.loadings, self.offsets
        design = np.concatenate([images.reshape(rank, -1), np.ones((1, pixels), np.float32)])
        rest = (values - mix(self.loadings, images)) * weight
        covered = np.maximum(weight.mean(axis=(1, 2)), 0.3)[:, None]
        sides = times(rest.reshape(len(rest), -1), design.T) / covered
        # An image that is no stronger than the noise holds some of it, and would fit that again.
        inverse = np.linalg.inv(times(design, design.T) + np.diag([0.25 * pixels] * rank + [0]))
        change = times(sides, inverse)
        # Only what exceeds the change that noise alone would make is taken.
        chance = (
            _SURE * np.diag(inverse)[:rank] / (np.square(change[:, :rank]).mean(axis=0) + 1e-30)
        )
        loadings = self.loadings + change[:, :rank] * np.maximum(1 - chance, 0).astype(np.float32)
        loadings = denoise_traces(loadings, np.sqrt(np.diag(inverse)[:rank]))
        rest = (values - mix(loadings, images)) * weight
        shift = rest.sum(axis=(1, 2)) / np.maximum(weight.sum(axis=(1, 2)), 1)
        return loadings, self.offsets + self.scales * shift[:, None, None]


def _scaled(planes: Stabilised) -> tuple[Floats, Floats, Stabilised]:
    """Return each plane's mean and noise level, and the planes with those set to 0 and 1."""
    offsets = planes.values.mean(axis=(1, 2), keepdims=True)
    scales = np.sqrt(planes.variance.mean(axis=(1, 2), keepdims=True))
    values = (planes.values - offsets) / scales
    return offsets, scales, Stabilised(values, planes.weight, planes.variance / scales**2)


def unmixed_block(planes: Stabilised) -> Block:
    """Return the model in which each plane is a component of its own."""
    offsets, scales, data = _scaled(planes)
    identity = np.eye(len(offsets), dtype=np.float32)
    return Block(offsets, scales, identity, data.values, data.variance, 1.0, 0.0, data)


def factorise_block(planes: Stabilised, most: int) -> Block:
    """Factorise `planes` with at most `most` components."""
    offsets, scales, data = _scaled(planes)
    (values, weight, variance), count = data, len(offsets)
    deviation = np.sqrt(variance.mean(axis=0))
    present = np.maximum(weight.mean(axis=0), 1 / count)
    even = values / smooth(deviation[None], 2.0)
    loadings = _loadings(even, min(most, count))
    details = coarse_details(even, present)
    loadings = sparsest(loadings, even, details)
    gain, missed = estimated_gain(details, loadings), residual_energy(details, loadings)
    loadings = _with_brief_events_apart(loadings, even, details)
    analysis = np.linalg.pinv(loadings)
    complete = values
    if weight.mean() < 1 - _GAPS:
        matrices = values.reshape(count, -1), np.maximum(weight, _ROUGH).reshape(count, -1)
        fitted = low_rank_fit(*matrices, loadings, _RIDGE, _SWEEPS).reshape(values.shape)
        complete = values + (1 - weight) * (fitted - values)
    images = mix(analysis, complete)
    spread = mix(np.square(analysis), variance) / present
    return Block(offsets, scales, loadings, images, spread, gain, missed, data)


def _loadings(planes: Floats, most: int) -> Floats:
    """Return the directions along the axis in which `planes` stand out of noise of variance 1."""
    count, height, width = planes.shape
    details = to_cosines(planes)
    frequency = np.hypot(np.arange(height)[:, None] / height, np.arange(width) / width) / 2
    flat, bands = details.reshape(count, -1), pairwise((0, *_BANDS))
    rings = [flat.take(np.flatnonzero((frequency > a) & (frequency <= b)), 1) for a, b in bands]
    grams = np.cumsum([times(ring, ring.T) for ring in rings], axis=0, dtype=float)
    sizes = np.cumsum([ring.shape[1] for ring in rings])
    found = np.zeros((count, 0))
    # All details fix the strong components best, so they come first.
    for gram, size in zip(grams[::-1], sizes[::-1], strict=True):
        rest = np.eye(count) - found @ found.T
        energies, directions = np.linalg.eigh(rest @ gram @ rest)
        edge = _MARGIN * (size**0.5 + (count - found.shape[1]) ** 0.5) ** 2
        found = np.hstack([found, directions[:, energies > edge][:, ::-1]])
    if count <= _FEW_PLANES:
        found = np.linalg.eigh(grams[-2])[1][:, ::-1]
    elif not found.size:
        # What is too faint to be found by its changes may still show in the mean of the planes.
        return np.full((count, 1), count**-0.5, np.float32)
    # Each direction is then fitted to the details in which its image is strong.
    loadings = found.astype(np.float32)
    for _ in range(2):
        images = mix(loadings.T, details)
        energy = smooth(np.square(images), 2.0)
        kept = (images * np.maximum(1 - 1.2 / (energy + 1e-9), 0)).reshape(len(images), -1)
        left, _, right = np.linalg.svd(times(flat, kept.T) + 1e-3 * loadings, full_matrices=False)
        span = (left @ right).astype(np.float32)
        capped = kept / (1 + np.square(kept).sum(axis=0) / _STRONG)
        order = np.linalg.eigh(times(capped, kept.T))[1][:, ::-1]
        loadings = times(span, order)
    return loadings[:, :most]


def _with_brief_events_apart(loadings: Floats, planes: Floats, details: Floats) -> Floats:
    """Give a plane that stands alone a component that is zero in all others.

    An orthogonal basis would spread a flash over the components, and what denoising then took from
    one of them would show as its ghost in the other planes.
    """
    count, rank = loadings.shape
    alone = np.square(loadings).sum(axis=1) > _OWN
    if not 0 < alone.sum() < rank <= count / 2:
        return loadings
    others = planes[~alone]
    shared = sparsest(_loadings(others, rank - int(alone.sum())), others, details[~alone])
    images = mix(shared.T, details[~alone])
    common = np.empty((count, len(images)), np.float32)
    common[~alone] = shared
    common[alone] = np.linalg.solve(times(images, images.T), times(images, details[alone].T)).T
    return np.hstack([common, np.eye(count, dtype=np.float32)[:, alone]])

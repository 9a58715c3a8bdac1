"""What it costs to denoise planes, or their components: the sparser in cosines, the less."""

import numpy as np

from ...kernels.blurs import halve, smooth
from ...kernels.functions import Floats
from ...kernels.matrices import mix, times
from .cosines import cosines

# Components are rotated if that lowers their cost to this share.
_SPARSER = 0.93
# A block with more components than this moves, and has no sources to find.
_MOST_SOURCES = 24
# A detail costs a denoiser about its square, counted from the first of these variances of the noise
# up to the second. Noise alone gives each a cost of `_BY_CHANCE`, and a flat area costs `_EMPTY`.
_LARGE, _COSTLIEST = 3.0, 9.0
_BY_CHANCE = 0.137
_EMPTY = 0.02
_CELL = 8
# Things that move give a block at least this many components.
_FEWEST_MOVING = 4


def sparsest(loadings: Floats, planes: Floats, details: Floats) -> Floats:
    """Rotate the components so that each holds a source of its own, if that makes them sparser.

    A cell that fires by itself is then denoised once, and not again in every component.
    """
    if (rank := loadings.shape[1]) > _MOST_SOURCES:
        return loadings
    images = halve(smooth(mix(loadings.T, planes), 1.0)).reshape(rank, -1)
    best, least = loadings, _SPARSER * _cost(mix(loadings.T[1:], details), 1.0)
    first = _cost(mix(loadings.T[:1], details), 1.0)
    # The first component is mostly the still scene, so it is tried both in and out.
    for start in (1, 0):
        if rank - start >= 2:
            turned = times(loadings[:, start:], _quartimax(images[start:]).T)
            rotated = np.hstack([loadings[:, :start], turned])
            if (cost := _cost(mix(rotated.T, details), 1.0) - first) < least:
                best, least = rotated, cost
    return best


def _quartimax(images: Floats) -> Floats:
    """Return the rotation of these rows that makes the sum of their fourth powers largest."""
    # Fourth powers could pass the range of float32.
    images = images / (abs(images).max() + np.float32(1e-12))
    rotation = np.eye(len(images), dtype=np.float32)
    for _ in range(12):
        turned = times(rotation, images)
        left, _, right = np.linalg.svd(times(turned * turned * turned, images.T))
        rotation = left @ right
    return rotation


def coarse_details(planes: Floats, present: Floats) -> Floats:
    """Return the coarse part of each plane's small cosine transforms, one row for each plane.

    It holds most of the signal, and noise that interpolation has left alone. Cells where far fewer
    pixels are `present` than elsewhere are left out: their filling has no noise to compare with.
    """
    count, height, width = planes.shape
    tall, wide = min(_CELL, height), min(_CELL, width)

    def cells(values: Floats) -> Floats:
        whole = values[:, : height // tall * tall, : width // wide * wide]
        return whole.reshape(len(values), -1, tall, width // wide, wide).swapaxes(2, 3)

    shares = cells(present[None])[0].mean(axis=(2, 3))
    coarse = np.kron(cosines(tall)[: tall // 2 + 1], cosines(wide)[: wide // 2 + 1])
    kept = cells(planes)[:, shares >= shares.max() / 2]
    return times(kept.reshape(-1, tall * wide), coarse.T).reshape(count, -1)


def _cost(details: Floats, variance: float) -> float:
    """Return the sum of the large details' squares, capped, beyond that of noise alone."""
    large = np.clip(np.square(details) / np.float32(variance) - _LARGE, 0, _COSTLIEST - _LARGE)
    return max(float(large.sum(dtype=float)) - _BY_CHANCE * details.size, 0)


def estimated_gain(details: Floats, loadings: Floats) -> float:
    """Compare how sparse the planes are alone and as components."""
    count = len(details)
    images = mix(loadings.T, details)
    missed, rank = details - mix(loadings, images), loadings.shape[1]
    # What no component holds shows the noise as it really is, with gaps and errors of its model.
    noise = float(np.square(missed).mean()) * count / (count - rank) if 2 * rank <= count else 1.0
    noise = min(max(noise, 0.1), 1.3)
    floor = _EMPTY * details.shape[1]
    beyond = _cost(missed, noise * (1 - rank / count)) * (1 - rank / count) if rank < count else 0
    alone = _cost(details, noise) + floor * count
    return float(alone / (_cost(images, noise) + beyond + floor * rank))


def residual_energy(details: Floats, loadings: Floats) -> float:
    """Return how much more the components miss of the large details than of the others, as a share.

    Particles that move each by itself need more components than stand out of the noise.
    """
    fit = mix(loadings, mix(loadings.T, details))
    large, missed = np.square(fit) > _LARGE + 1, np.square(details - fit)
    if not _FEWEST_MOVING <= loadings.shape[1] < len(details) or large.all() or not large.any():
        return 0.0
    chance = (2 / int(large.sum())) ** 0.5
    return max(float(missed[large].mean() / (missed[~large].mean() + 1e-30)) - 1 - chance, 0.0)

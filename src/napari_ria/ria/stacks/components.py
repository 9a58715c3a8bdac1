"""Denoising the blocks' component images with the default method, many side by side."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...kernels.blurs import smooth
from ...kernels.functions import Floats
from ...kernels.threads import in_parallel
from ...noise.model import NoiseModel
from ...noise.observation import Observation
from ...progress import Progress, part_of
from ...settings import Settings
from ..fit import Fit
from ..patches.method import denoise_patches
from .blocks import Block
from .cosines import from_cosines, to_cosines

# A gap this wide surrounds each image, so that none meets its neighbour's edge.
_MARGIN = 4
# A sheet of images has at most this side, which bounds the memory.
_SHEET = 640
# A block's strongest components get the default method: one for this many planes, and at least the
# second number. The others mix the detail of many planes, which is then nearly Gaussian, and a
# Wiener filter is about as good. It reads their power over this many frequencies, less the noise.
_PLANES_PER_COMPONENT, _FEWEST_COMPONENTS = 6, 6
_SPECTRUM_BLUR, _NOISE_MARGIN = 2.5, 1.25
WHITE = NoiseModel(read_noise=1.0, value_range=(-1e12, 1e12))


def denoise_components(
    blocks: Sequence[Block],
    masks: Sequence[NDArray[np.bool_]],
    settings: Settings,
    progress: Progress,
    stages: bool,
) -> list[Fit]:
    """Return a fit of each block's images. The blocks have one size, and each its own `masks`."""
    cells = [(at, k) for at, block in enumerate(blocks) for k in _strongest(block)]
    _, height, width = blocks[0].images.shape
    most = max(_SHEET // (height + 2 * _MARGIN), 1) * max(_SHEET // (width + 2 * _MARGIN), 1)
    sheets = np.array_split(np.array(cells), -(-len(cells) // most))
    # A block's rank is limited by the user's; that of a group of patches is not.
    settings = replace(settings, rank=None, tau=None)
    found: list[tuple[Floats, ...]] = []
    for index, sheet in enumerate(sheets):
        sheet_masks = _tiled([masks[at] for at, _ in sheet])
        images, variance, companion = (
            _tiled([part[None] for part in parts])
            for parts in zip(*(_cell(blocks[at], k) for at, k in sheet), strict=True)
        )
        present = _tiled([np.ones((1, height, width), bool)] * len(sheet), "constant")
        observed = Observation(images, WHITE, False, present, variance)
        report = part_of(progress, index / len(sheets), 1 / len(sheets))
        fit = denoise_patches(observed, sheet_masks, (0, 0), settings, report, stages, companion)
        arrays = (
            [fit.image, fit.fits[:, 0], fit.error]
            if fit.error is not None and stages
            else [fit.image]
        )
        found += zip(*(_untiled(a, len(sheet), height, width) for a in arrays), strict=True)
    fits = in_parallel(lambda block: _filtered(block, len(masks[0]), stages), blocks)
    for (at, k), (image, *more) in zip(cells, found, strict=True):
        fits[at].image[k] = image[0]
        if (error := fits[at].error) is not None:
            fits[at].fits[:, k], error[k] = more[0], more[1][0]
    return fits


def _strongest(block: Block) -> list[int]:
    """Return the components that are worth the time of the default method."""
    count, rank = block.loadings.shape
    most = rank if block.is_unmixed else max(count // _PLANES_PER_COMPONENT, _FEWEST_COMPONENTS)
    return sorted(np.argsort(-block.images.var(axis=(1, 2)), kind="stable")[:most].tolist())


def _filtered(block: Block, subimages: int, stages: bool) -> Fit:
    """Return the block's images through a Wiener filter, which has no sub-images of its own.

    Those of an unmixed block all get the default method instead.
    """
    images, gains = block.images.copy(), np.ones((len(block.images), 1, 1), np.float32)
    if not block.is_unmixed:
        noise, details = block.variance.mean(axis=(1, 2), keepdims=True), to_cosines(images)
        power = smooth(details**2, _SPECTRUM_BLUR) + 1e-12
        gains = np.maximum(1 - _NOISE_MARGIN * noise / power, 0)
        images = from_cosines(details * gains)
    error = np.sqrt(block.variance * gains.mean(axis=(1, 2), keepdims=True)) if stages else None
    return Fit(
        images, np.repeat(images[None], subimages * stages, 0), np.zeros(0, bool), error=error
    )


def _cell(block: Block, index: int) -> tuple[Floats, Floats, Floats]:
    """Return an image, its variance, and the strongest other image, by which patches match too."""
    other = index if block.is_unmixed else 0 if index else min(len(block.images) - 1, 1)
    companion = block.images[other] / np.sqrt(block.variance[other].mean()) * (other != index)
    return block.images[index], block.variance[index], companion


def _columns(count: int) -> int:
    """Return the number of columns that leaves a sheet about square and nearly full."""
    side = int(np.ceil(count**0.5))
    return min(range(max(side // 2, 1), side + 1), key=lambda n: (-count % n, -n))


def _tiled(images: Sequence[NDArray[Any]], mode: Any = "symmetric") -> NDArray[Any]:
    columns = _columns(len(images))
    framed = np.pad(images, [(0, -len(images) % columns), (0, 0), *[(_MARGIN, _MARGIN)] * 2], mode)
    _, layers, height, width = framed.shape
    grid = framed.reshape(-1, columns, layers, height, width).transpose(2, 0, 3, 1, 4)
    return grid.reshape(layers, -1, columns * width)


def _untiled(sheet: Floats, count: int, height: int, width: int) -> Iterator[Floats]:
    for index in range(count):
        row, column = divmod(index, _columns(count))
        top, left = row * (height + 2 * _MARGIN) + _MARGIN, column * (width + 2 * _MARGIN) + _MARGIN
        yield sheet[:, top : top + height, left : left + width]

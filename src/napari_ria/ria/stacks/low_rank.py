"""The low-rank model of some planes: factorise them in blocks, and denoise the components."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from ...kernels.functions import Floats
from ...kernels.matrices import mix
from ...kernels.threads import in_parallel
from ...progress import Progress
from ...settings import Settings
from ...slices import Region
from ..fit import Fit
from ..patches.channel import ChannelState
from .anscombe import Stabilised
from .blocks import Block, factorise_block
from .components import denoise_components

#: From this many planes on, blocks are small, since the planes can hold many independent sources.
MANY_PLANES = 12
_SIDES = (64, 160)
_OVERLAP = 12
# The most components of a block; one that needs more is not of low rank.
_LARGEST_RANK = 32
# A local mean fills gaps well enough while its squared error, as a mean over all pixels, stays
# under this share of the noise's variance for each plane, and under the second share in all.
_ROUGH_FILLING = (0.0125, 0.2)


@dataclass(frozen=True)
class Model:
    """The planes as their blocks have them, and the blocks' shares, blended in the same way.

    `fits` and `variance` are the sub-images' fits and the error variance of `image`. They are
    empty unless the stages were asked for. `is_related` says that the planes share anything.
    """

    image: Floats
    share: Floats
    fits: Floats
    variance: Floats
    is_related: bool = True


def has_hard_gaps(channels: Sequence[ChannelState]) -> bool:
    """Tell whether the rough filling of the gaps would cost more than the other planes give."""
    count = sum(len(channel.estimate) for channel in channels)
    error = np.mean([channel.filling_error() for channel in channels])
    return bool(error > min(_ROUGH_FILLING[0] * count, _ROUGH_FILLING[1]))


def factorise(planes: Stabilised, settings: Settings) -> tuple[list[Region], list[Block]]:
    """Cut the planes into overlapping boxes of one size, and factorise each."""
    count, height, width = planes.values.shape
    side = _SIDES[count < MANY_PLANES]
    boxes: list[Region] = list(product([slice(None)], _spans(height, side), _spans(width, side)))
    most = min(settings.rank or _LARGEST_RANK, _LARGEST_RANK)
    return boxes, in_parallel(lambda box: factorise_block(planes.part(box), most), boxes)


def reconstruct(
    boxes: Sequence[Region],
    blocks: Sequence[Block],
    shares: Sequence[float],
    masks: NDArray[np.bool_],
    settings: Settings,
    progress: Progress,
    stages: bool,
    refine: Callable[[Block, Floats], Floats] = lambda block, images: images,
) -> Model:
    """Denoise the components of the blocks whose share is not 0, `refine` them, and mix them."""
    chosen = [index for index, share in enumerate(shares) if share]
    found = denoise_components(
        [blocks[i] for i in chosen], [masks[boxes[i]] for i in chosen], settings, progress, stages
    )
    plane = masks.shape[1:]
    sums = np.zeros((1 + stages * (1 + len(masks)), len(blocks[0].loadings), *plane), np.float32)
    weights, shared, everywhere = np.zeros((3, 1, *plane), np.float32)
    for box in boxes:
        everywhere[box] += _taper(box, plane)

    def planes_of(index: int, fit: Fit) -> list[Floats]:
        block, taper = blocks[index], _taper(boxes[index], plane)
        images = refine(block, fit.image)
        loadings, offsets = block.refitted(images)
        parts = [offsets + block.scales * mix(loadings, image) for image in (images, *fit.fits)]
        if fit.error is not None:
            # Each loading is itself fitted to the noisy pixels of its plane.
            squares = mix(loadings**2, fit.error**2) + (len(images) + 1) / images[0].size
            parts.append(block.scales**2 * squares)
        return [taper * part for part in parts]

    made = in_parallel(lambda pair: planes_of(*pair), zip(chosen, found, strict=True))
    for index, parts in zip(chosen, made, strict=True):
        box, taper = boxes[index], _taper(boxes[index], plane)
        weights[box] += taper
        shared[box] += taper * shares[index]
        for total, part in zip(sums, parts, strict=True):
            total[box] += part
    sums /= np.maximum(weights, 1e-12)
    return Model(sums[0], shared / everywhere, sums[1:-1], sums[-1] if stages else sums[:0])


def _spans(length: int, side: int) -> list[slice]:
    """Return overlapping spans of one size, at most about `side`, that cover `length`."""
    count = max(round((length - _OVERLAP) / (side - _OVERLAP)), 1)
    size = min(-(-(length + (count - 1) * _OVERLAP) // count), length)
    return [slice(start, start + size) for start in np.linspace(0, length - size, count, dtype=int)]


def _taper(box: Region, shape: tuple[int, ...]) -> Floats:
    """Return weights that fall towards those edges of a block where another takes over."""
    ramps = []
    for span, length in zip(box[1:], shape, strict=True):
        places = np.arange(span.start, span.stop) + 0.5
        before = places - span.start if span.start else np.inf
        after = span.stop - places if span.stop < length else np.inf
        distance = np.minimum(np.minimum(before, after), np.full_like(places, _OVERLAP))
        ramps.append(np.sin(np.pi / 2 * distance / _OVERLAP) ** 2)
    return np.asarray(np.outer(*ramps), np.float32)

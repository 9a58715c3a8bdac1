"""Denoising planes together: factorise blocks along the axis, and denoise their components."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from ...kernels.functions import Floats
from ...kernels.matrices import mix
from ...kernels.threads import in_parallel
from ...progress import Progress, part_of
from ...settings import Settings
from .agreement import own_light, with_shared_detail
from .blocks import Block, factorise_block
from .components import denoise_components
from .motion import faithful, find_motion, settled

# A block is small where many planes can hold many independent sources, and large for a few.
_SIDES = (64, 160)
_MANY_PLANES = 12
_OVERLAP = 12
# The most components of a block; one that needs more is not of low rank.
_LARGEST_RANK = 32
# A block is denoised together if that is expected to divide its error by this much.
_LEAST_GAIN = 1.15
# Mixing many planes also costs the network its knowledge of what a specimen looks like. Under this
# gain both results are about as good, and a blend with this share of the model beats either.
_CLEAR_GAIN = 2.4
_UNCLEAR_SHARE = 0.42
# Between these residual energies the model's share falls to its least, where its bias is harmless.
_RESIDUAL_ENERGIES = (0.15, 0.4)
_LEAST_SHARE = 0.25
# Mixing channels copies a part of one's faint spots into the others. Between these standard errors
# of either sign of such spots, the share falls to nothing. Noise that does not grow with the light
# is typical of colour pictures, whose highlights give those signs too, so it then takes more.
_OWN_PHOTONS = ((1.5, 3.0), (1.5, 3.0))
_OWN_LIGHT = ((4.0, 6.0), (6.0, 8.0))
# If the model's share is at least the first everywhere and the second on average, a run plane by
# plane would change too little to be worth its time.
_NEARLY_ALL = (0.7, 0.95)


@dataclass(frozen=True)
class Together:
    """The planes as their low-rank model has them, and how far (0 to 1) it holds at each pixel.

    `fits` and `error` are those of `Fit`; they are empty unless the stages were asked for.
    """

    image: Floats
    share: Floats
    fits: Floats
    error: Floats


def denoise_together(
    filled: Floats,
    weight: Floats,
    variance: Floats,
    masks: NDArray[np.bool_],
    settings: Settings,
    progress: Progress,
    *,
    moving: bool,
    photons: bool,
    stages: bool,
) -> Together | None:
    """Denoise planes whose gaps are roughly `filled`; return None if no block gains from it.

    `moving` says that they are a stack and not channels, and `photons` that they have photon noise.
    """
    motion = (
        find_motion(filled / np.sqrt(variance.mean(axis=(1, 2), keepdims=True))) if moving else None
    )
    progress(0.05)
    given, good = (filled, weight / variance), weight
    if motion is not None:
        filled, variance = motion.align(filled, 3), motion.align(variance, 0)
        inside = motion.inside()
        weight = motion.align(weight, 1) * inside
        # Beyond a plane's edge, the mean of the planes that reach there stands in.
        reached = inside + np.float32(1e-4)
        filled = np.where(inside, filled, (filled * reached).sum(axis=0) / reached.sum(axis=0))
        masks = np.pad(
            masks,
            [(0, 0), *((0, n - m) for n, m in zip(filled.shape[1:], masks.shape[1:], strict=True))],
            "wrap",
        )
    count, height, width = filled.shape
    side = _SIDES[count < _MANY_PLANES]
    boxes = [(slice(None), *box) for box in product(_spans(height, side), _spans(width, side))]
    most = min(settings.rank or _LARGEST_RANK, _LARGEST_RANK)

    def factorise(box: tuple[slice, ...]) -> Block:
        return factorise_block(filled[box], weight[box], variance[box], most)

    blocks = in_parallel(factorise, boxes)
    blend_weights = [_blend_weight(block, moving, photons) for block in blocks]
    chosen = [index for index, blend in enumerate(blend_weights) if blend]
    if not chosen:
        return None
    report = part_of(progress, 0.2, 0.7)
    found = denoise_components(
        [blocks[i] for i in chosen], [masks[boxes[i]] for i in chosen], settings, report, stages
    )
    layers = 1 + stages * (1 + len(masks))
    sums = np.zeros((layers, *filled.shape), np.float32)
    weights, blended, everywhere = np.zeros((3, 1, height, width), np.float32)
    for box in boxes:
        everywhere[box] += _taper(box, (height, width))
    for index, fit in zip(chosen, found, strict=True):
        block, box = blocks[index], boxes[index]
        images = fit.image if moving else with_shared_detail(block, fit.image)
        loadings, offsets = block.refitted(images)
        parts = [offsets + block.scales * mix(loadings, image) for image in (images, *fit.fits)]
        if fit.error is not None:
            # Each loading is itself fitted to the noisy pixels of its plane.
            squares = mix(loadings**2, fit.error**2) + (len(images) + 1) / images[0].size
            parts.append(block.scales**2 * squares)
        taper = _taper(box, (height, width))
        weights[box] += taper
        blended[box] += taper * blend_weights[index]
        for total, part in zip(sums, parts, strict=True):
            total[box] += taper * part
    sums /= np.maximum(weights, 1e-12)
    share = np.broadcast_to(blended / everywhere, filled.shape)
    if motion is not None:
        # Where no block holds, the data stand in, so that interpolation meets no edge.
        sums[: layers - stages] += filled * (weights == 0)
        share = motion.place(share, 1) if share.min() < 1 else share[:, :1, :1]
        sums = np.stack([motion.place(layer, 3) for layer in sums])
        sums[0] = settled(sums[0], *given)
        # Where interpolation has done harm, the data and the result plane by plane take over.
        held = faithful(sums[0], *given)
        sums[0] += (1 - held) * good * (given[0] - sums[0])
        share = share * held**2
    if share.min() > _NEARLY_ALL[0] and share.mean() > _NEARLY_ALL[1]:
        share = np.ones((count, 1, 1), np.float32)
    return Together(sums[0], share, sums[1:-1], np.sqrt(sums[-1].clip(0)) if stages else sums[:0])


def _blend_weight(block: Block, moving: bool, photons: bool) -> float:
    """Return the share of a block's model in the result; the rest is denoised plane by plane."""
    if block.estimated_gain <= _LEAST_GAIN:
        return 0.0
    (count, rank), blend = block.loadings.shape, 1.0
    if moving or count >= _MANY_PLANES:
        most = 1.0 if block.estimated_gain >= _CLEAR_GAIN or rank == 1 else _UNCLEAR_SHARE
        blend = float(np.interp(block.residual_energy, _RESIDUAL_ENERGIES, (most, _LEAST_SHARE)))
    # At a lower rank, a channel with detail of its own has been given a component of its own.
    if not moving and 2 * rank > count:
        signs = zip(own_light(block), _OWN_PHOTONS if photons else _OWN_LIGHT, strict=True)
        blend *= min(float(np.interp(score, limits, (1, 0))) for score, limits in signs)
    return blend


def _spans(length: int, side: int) -> list[slice]:
    """Return overlapping spans of one size, at most about `side`, that cover `length`."""
    count = max(round((length - _OVERLAP) / (side - _OVERLAP)), 1)
    size = min(-(-(length + (count - 1) * _OVERLAP) // count), length)
    return [slice(start, start + size) for start in np.linspace(0, length - size, count, dtype=int)]


def _taper(box: tuple[slice, ...], shape: tuple[int, int]) -> Floats:
    """Return weights that fall towards those edges of a block where another takes over."""
    ramps = []
    for span, length in zip(box[1:], shape, strict=True):
        places = np.arange(span.start, span.stop) + 0.5
        before = places - span.start if span.start else np.inf
        after = span.stop - places if span.stop < length else np.inf
        distance = np.minimum(np.minimum(before, after), np.full_like(places, _OVERLAP))
        ramps.append(np.sin(np.pi / 2 * distance / _OVERLAP) ** 2)
    return np.asarray(np.outer(*ramps), np.float32)

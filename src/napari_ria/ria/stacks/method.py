"""Denoising a movie or a volume: a low-rank model along the axis, corrected by a network."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from skimage.measure import block_reduce

from ...kernels.blurs import halve, smooth
from ...kernels.functions import Floats
from ...noise.observation import Observation
from ...progress import Progress, part_of
from ...settings import Settings
from ..fit import Fit
from ..learned.correction import correct_stack
from ..patches.channel import ChannelState
from .anscombe import Anscombe, Stabilised
from .blocks import unmixed_block
from .events import missed_events
from .fixed import remove_fixed_noise
from .low_rank import Model, factorise, has_hard_gaps, reconstruct
from .motion import find_motion, settled

Apart = Callable[[Progress], Floats]

# A block's planes are mixed into components if that is expected to divide its error by this much.
_LEAST_GAIN = 1.6
# Under this gain they have nothing in common, and the network could only add errors.
_RELATED = 1.05
# Warping blunts sharp detail, and no smooth flow follows cells that divide. Where the residual then
# has this many times the variance of the noise, the planes are also fitted as they lie. That fit
# counts where its residual is lower by the first of these variances, and in full from the second.
_MISFIT, _BETTER = 1.25, (0.1, 0.3)
_MISFIT_BLUR = 5.0
# The network would double the time of a window with this many planes. It is spared if there are
# under this many components for each plane, and the residual's coarse detail is that of noise:
# within this factor on the whole, and this many standard errors in each cell of this side.
_LONG, _FEW_COMPONENTS = 64, 0.15
_WHITE, _SIGNIFICANT, _CELL = 1.07, 3.0, 32
# The width of the areas whose light is kept, in pixels.
_FLUX_BLUR = 8.0


def denoise_stack(
    observed: Observation,
    masks: NDArray[np.bool_],
    settings: Settings,
    progress: Progress,
    stages: bool,
    slices: int,
    apart: Apart,
) -> Fit:
    """Denoise the planes of one channel together; `stages` asks for the fits and the error too.

    The planes are the movies of this many `slices` in depth, every other one backwards. `apart`
    denoises them one by one, which fills the gaps in fine detail better than a local mean does.
    """
    pattern_error = remove_fixed_noise(observed, masks, settings, stages)
    channel, model = fit_stack(
        observed, masks, settings, part_of(progress, 0, 0.7), stages, slices, apart
    )
    estimate, error = channel.estimate, None
    learned = settings.is_learned and _needs_network(channel, model, slices)
    if learned or stages:
        report = part_of(progress, 0.7, 0.3)
        corrected, error = correct_stack(channel.evidence(), model.share, report)
        if learned:
            estimate = corrected
        error = np.hypot(np.hypot(error, corrected - estimate), pattern_error) if stages else None
    # The light of each area is restored over all planes at once, which adds little noise.
    lost = channel.data.weight * (channel.data.values - estimate)
    image = channel.coloured(estimate + smooth(lost.mean(axis=0, keepdims=True), _FLUX_BLUR))
    fits = channel.coloured(model.fits) if stages else image[None]
    return channel.finished(image, fits, error)


def _needs_network(channel: ChannelState, model: Model, slices: int) -> bool:
    """Tell whether the planes have more in common than the model holds."""
    # In a still scene, the network misreads noise that was whitened along the axis.
    is_averaged, share = bool(channel.observed.model.lag_correlation), model.share.mean()
    if share > _FEW_COMPONENTS or not (is_averaged or len(model.image) >= _LONG * slices):
        return model.is_related
    residual = channel.evidence().residual
    residual = residual[:, : residual.shape[1] // 4 * 4, : residual.shape[2] // 4 * 4]
    fine, coarse = np.square(residual), 16 * np.square(halve(halve(residual)))
    fine, coarse = (
        block_reduce(one.sum(axis=0), side, np.sum) / side**2
        for one, side in ((fine, _CELL), (coarse, _CELL // 4))
    )
    # In white noise both have one mean, about which the coarse one scatters by this much.
    scatter = np.sqrt(2 * fine * fine.max() / len(residual)) * 4 / _CELL
    on_the_whole = coarse.sum() > _WHITE * (1 - share) * fine.sum() and not is_averaged
    return bool(on_the_whole or (coarse > fine + _SIGNIFICANT * scatter).any())


def fit_stack(
    observed: Observation,
    masks: NDArray[np.bool_],
    settings: Settings,
    progress: Progress,
    stages: bool = False,
    slices: int = 1,
    apart: Apart | None = None,
) -> tuple[ChannelState, Model]:
    """Return the channel with the low-rank model as its estimate, and that model.

    The model's share is that of the noise which its components hold.
    """
    channel = ChannelState(observed, settings.strength)
    scale = Anscombe(channel)
    if apart is not None and has_hard_gaps([channel]):
        channel.update(channel.whitened(apart(part_of(progress, 0, 0.5))))
        progress = part_of(progress, 0.5, 0.5)
    model = _following_motion(scale.data(), masks, settings, progress, stages, slices)
    channel.update(scale.back(model.image))
    channel.estimate += missed_events(channel)[0]
    return channel, replace(model, fits=scale.back(model.fits)) if stages else model


def _following_motion(
    data: Stabilised,
    masks: NDArray[np.bool_],
    settings: Settings,
    progress: Progress,
    stages: bool,
    slices: int,
) -> Model:
    """Build the model on aligned planes if they move, and carry it back to where each has it."""
    motion = find_motion(
        data.values / np.sqrt(data.variance.mean(axis=(1, 2), keepdims=True)), slices
    )
    if motion is None:
        return _low_rank(data, masks, settings, progress, stages)
    values, inside = motion.align(data.values, 3), motion.inside()
    # Beyond a plane's edge, the mean of the planes that reach there stands in.
    reached = inside + np.float32(1e-4)
    values = np.where(inside, values, (values * reached).sum(axis=0) / reached.sum(axis=0))
    aligned = Stabilised(
        values, motion.align(data.weight, 1) * inside, motion.align(data.variance, 0)
    )
    beyond = [(0, more) for more in np.subtract(values.shape[1:], masks.shape[1:])]
    model = _low_rank(aligned, np.pad(masks, [(0, 0), *beyond], "wrap"), settings, progress, stages)
    image = settled(motion.place(model.image, 3), data.values, data.weight / data.variance)
    moving = replace(
        model,
        image=image,
        share=motion.place(np.broadcast_to(model.share, values.shape), 0),
        fits=np.array([motion.place(fit, 3) for fit in model.fits]),
    )
    if (misfit := _misfit(moving, data)).max() < _MISFIT:
        return moving
    still = _low_rank(data, masks, settings, progress, stages)
    taken = ((misfit - _misfit(still, data) - _BETTER[0]) / (_BETTER[1] - _BETTER[0])).clip(0, 1)
    return replace(
        moving,
        image=image + taken * (still.image - image),
        share=moving.share + taken * (still.share - moving.share),
        fits=moving.fits + taken * (still.fits - moving.fits) if stages else moving.fits,
    )


def _misfit(model: Model, data: Stabilised) -> Floats:
    """Return the mean squared residual around each place, in variances of the noise."""
    squares = data.weight * np.square(data.values - model.image) / data.variance
    return smooth(squares.mean(axis=0, keepdims=True), _MISFIT_BLUR)


def _low_rank(
    data: Stabilised, masks: NDArray[np.bool_], settings: Settings, progress: Progress, stages: bool
) -> Model:
    boxes, blocks = factorise(data, settings)
    gains = [block.estimated_gain / (1 + block.residual_energy) ** 2 for block in blocks]
    is_related = any(block.estimated_gain > _RELATED for block in blocks)
    if max(gains) <= _LEAST_GAIN:
        # With nothing to mix, one box saves the overlap of many.
        boxes = [(slice(None), *(slice(0, length) for length in data.values.shape[1:]))]
    blocks = [
        block if gain > _LEAST_GAIN else unmixed_block(data.part(box))
        for box, block, gain in zip(boxes, blocks, gains, strict=False)
    ]
    shares = [len(block.images) / len(block.loadings) for block in blocks]
    model = reconstruct(boxes, blocks, shares, masks, settings, progress, stages)
    return replace(model, is_related=is_related)

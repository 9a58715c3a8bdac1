"""Comparing a result with its input, on a sample of both."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..checks import Pixels
from ..kernels.functions import Floats
from ..noise.diagnostics.messages import NOISE_LEFT, Finding, about_channels
from ..noise.grain import lasting_grain
from ..noise.model import NoiseModel
from ..noise.no_data import find_data
from ..slices import Region, shape_of
from .blocks import denoise_block
from .plan import Plan
from .survey.windows import read_boxes, sample_windows
from .tiles import Tile

# A result that is not there yet is judged by denoising windows with this many pixels in all.
_TRIAL_PIXELS = 2**16
_WEAK = 0.7
_FIGURE_VALUES = 20_000
_BY_CHANCE = 8


@dataclass(frozen=True)
class Figures:
    """What a sample of one channel and of its result shows.

    Attributes
    ----------
    noise
        The noise's standard deviation at the result's median.
    snr
        The result's standard deviation over `noise`; None where there is no noise.
    saturated, impulses
        The shares of the pixels that are clipped at the top, and that are salt, pepper or hot.
    light_change
        The light that the result has gained, as a share of the input's light above black.
    """

    noise: float = 0.0
    snr: float | None = None
    saturated: float = 0.0
    impulses: float = 0.0
    light_change: float = 0.0


def audit(
    source: Pixels, result: Pixels | None, region: Region, plan: Plan
) -> tuple[tuple[Figures, ...], tuple[Finding, ...]]:
    """Return each channel's figures, and warnings; `result` is `region` of `source` denoised.

    With None for `result`, some windows are denoised here, plane by plane.
    """
    layout = replace(plan.layout, stack=None, depth=None)
    _, inner, _ = zip(*sample_windows(replace(layout, shape=shape_of(region)))[0], strict=True)
    boxes = [_placed(box, region) for box in inner]
    if result is None:
        size = np.prod([shape_of(boxes[0])[axis] for axis in (layout.y, layout.x)])
        boxes = boxes[: max(_TRIAL_PIXELS // int(size), 1)]
    blocks = read_boxes(source, boxes)
    masks = [] if plan.mask is None else read_boxes(plan.mask, boxes)
    if result is None:
        trial = replace(plan, layout=layout, stages=False)
        results = [
            denoise_block(block, mask, Tile(box, box), trial)[0]["image"]
            for block, box, mask in zip_longest(blocks, boxes, masks)
        ]
    else:
        results = read_boxes(result, inner)

    def joined(parts: Iterable[NDArray[Any]]) -> NDArray[Any]:
        return np.concatenate([layout.to_volume(part) for part in parts], axis=1)

    before, after = joined(blocks), joined(results)
    present = find_data(before, joined(masks) if masks else None)
    stored = before
    if plan.sensors:
        before = before.astype(float)
        for index, box in enumerate(boxes):
            for channel, sensor in enumerate(plan.sensors):
                own = sensor.part((box[layout.y], box[layout.x]))
                before[channel, index] = own.corrected(before[channel, index])
                present[channel, index] &= ~own.broken & ~own.unlit
    # A low strength is meant to keep noise, and an earlier warning has said why some stays.
    expects_less_noise = plan.settings.strength > _WEAK and not plan.findings
    figures, warnings = [], []
    for channel, known in enumerate(present):
        light, given, made = _light_change(before[channel], after[channel], known)
        raw, denoised = stored[channel][known], after[channel][known]
        figures.append(_figures(raw, denoised, plan.noise.channel(channel), light))
        grain = lasting_grain(given, made, known) if expects_less_noise else None
        warnings.append([NOISE_LEFT.format(*grain)] if grain else [])
    return tuple(figures), about_channels(warnings)


def _light_change(
    before: NDArray[Any], after: NDArray[Any], present: NDArray[np.bool_]
) -> tuple[float, Floats, Floats]:
    """Return the share of light that was gained, and both images from black at 0 to about 1."""
    if not present.any():
        nothing = np.zeros(before.shape, np.float32)
        return 0.0, nothing, nothing
    some = after[present]
    # The darkest level that the result shows stands for black.
    black, top = np.quantile(some[:: 1 + some.size // 5000].astype(float), (0.01, 0.99))
    unit = float(top - black) or float(np.ptp(before[present].astype(float))) or 1.0

    def scaled(values: NDArray[Any]) -> Floats:
        shifted = np.subtract(values, black, out=np.zeros(values.shape), where=present, dtype=float)
        return np.asarray((shifted / unit).clip(-1e12, 1e12), np.float32)

    given, made = scaled(before), scaled(after)
    light = float(given.sum(dtype=float))
    return float(made.sum(dtype=float)) / light - 1 if light > 0 else 0.0, given, made


def _figures(before: NDArray[Any], after: NDArray[Any], model: NoiseModel, light: float) -> Figures:
    if not before.size:
        return Figures()
    some = after[:: 1 + after.size // _FIGURE_VALUES].astype(float)
    noise = float(model.deviation(np.median(some)))
    # Some one pixel is the highest in any image, and an even image has no top.
    at_top = np.count_nonzero(before == before.max()) if before.max() > before.min() else 0
    saturated = max(at_top / before.size - model.salt, 0.0) if at_top > _BY_CHANCE else 0.0
    if model.salt and saturated < model.salt / 10:
        saturated = 0.0
    snr = float(np.std((some - some[0]) / noise)) if noise else None
    return Figures(noise, snr, saturated, model.impulse_density, light)


def _placed(box: Region, region: Region) -> Region:
    """Return a box that counts from the corner of `region` as one that counts from the image's."""
    spans = (range(whole.start, whole.stop)[part] for part, whole in zip(box, region, strict=True))
    return tuple(slice(span.start, span.stop) for span in spans)

"""Judging a result when there is no clean image to compare it with."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays.eager import denoise_region
from ...arrays.layout import Layout
from ...arrays.plan import Plan
from ...arrays.tiles import pad_region
from ...checks import check_image
from ...image import Image, aligned_with
from ...kernels.blurs import smooth
from ...noise.model import NoiseModel
from ...noise.no_data import find_no_data
from ...noise.observation import Observation
from ...progress import Progress, part_of
from ...ria.sampling import sample_masks
from ...settings import Settings
from ...slices import Region, middle, shape_of, size_of, within
from ..limit.parts import model_within, plan_within
from .inputs import as_planes, channels_first, in_order_of
from .regions import VALUE_LIMIT, quick_part
from .residuals import score_residual

_DEFAULT_SIDE = 512
# One sub-image of this many is left out: few enough pixels to leave the fit much as it was.
_PARTITIONS = 12
_FEWEST_PIXELS = 50
# The noise variance is known to about this share, and the risk no better.
_LEAST_RISK = 0.04


@dataclass(frozen=True)
class Assessment:
    """Scores that need no reference. Errors are in the image's unit; lower is better.

    Attributes
    ----------
    holdout_error
        The RMS error with which the method predicts pixels that it was not shown. It includes
        their noise.
    risk
        An estimate of the result's RMS error against the unknown truth. Use it to choose between
        settings: its differences are more reliable than its size, which rests on the noise model.
    residual_ratio
        The RMS of what was removed, over the model's noise. Well above 1, signal went with it.
    residual_structure
        The correlation between neighbours in what was removed, beyond that of the noise; 0 if it
        shows no structure.
    reason
        Why `holdout_error` and `risk` are None, if they are.
    """

    holdout_error: float | None
    risk: float | None
    residual_ratio: float
    residual_structure: float
    reason: str = ""


def assess(
    image: Any,
    *,
    region: tuple[slice, ...] | None = None,
    result: Any = None,
    mask: Any = None,
    progress: Progress | None = None,
    **options: Any,
) -> Assessment:
    """Score `denoise` with these options on `image`, without a reference.

    The image is denoised twice: whole, and with one random sub-image hidden from every stage, the
    guide included. Only noise that is independent between pixels can be judged this way.

    Parameters
    ----------
    image, progress, **options
        As for `denoise`.
    region
        The part to score; by default the central 512×512 pixels of the middle plane, or 128×128
        with a `stack_axis`, and less if it also has several channels.
    result
        What `denoise` gave for that part with these options, if it is at hand. It saves the first
        of the two runs.
    mask
        As for `denoise`. Only pixels that are data are scored.

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(100, 5, (96, 96))
    >>> assess(noisy, strength=1).risk < assess(noisy, strength=0.3).risk
    True
    """
    source, settings = Image.of(image), Settings(**options)
    layout = Layout.choose(source, settings)
    box = central_region(layout) if region is None else layout.check_region(region)
    if result is not None:
        result = check_image(in_order_of(image, result), "result")
        if result.shape != shape_of(box):
            raise ValueError(
                f"result must have the scored part's shape {shape_of(box)}, not {result.shape}"
            )
    plan = Plan.of(source, settings, mask=aligned_with(image, mask), check=False)
    return assess_plan(source, plan, box, result, progress)


def assess_plan(
    image: Image, plan: Plan, box: Region, result: Any = None, progress: Progress | None = None
) -> Assessment:
    """Score `box` of an image whose axes and noise are settled; `result` covers that box."""
    padded = pad_region(plan.layout, plan.settings, box)
    if (size := size_of(padded)) > VALUE_LIMIT:
        raise ValueError(
            f"scoring would hold {size:,} values, past the limit of {VALUE_LIMIT:,}; "
            "pass a smaller region"
        )
    model, source = model_within(plan.noise, plan.layout, box), np.asarray(image.pixels[padded])
    plan, box = replace(plan_within(plan, padded), predict=True), within(box, padded)
    layout, settings, report = plan.layout, plan.settings, part_of(progress, 0, 1)
    share = 0.5 if result is None else 0.0
    if result is None:
        result = _run(source, box, plan, part_of(report, 0, share))
    else:
        result = as_planes(np.asarray(result, float), layout)
    given = as_planes(source[box], layout)
    for channel, sensor in enumerate(plan.sensors):
        # The result is that of an even camera, and is scored against what one would have seen.
        own, given = sensor.part((box[layout.y], box[layout.x])), given.astype(float)
        given[channel] = np.where(own.broken | own.unlit, np.nan, own.corrected(given[channel]))
    is_data = _data_in(source, plan)
    if not is_data.all():
        given = np.where(as_planes(is_data[box], layout), given, np.nan)
        # Hidden pixels would keep the second run from finding the same padding and text.
        plan = replace(plan, mask=is_data)
    values, weight, variance = _observed(given, result, model)
    residual = np.where(weight > 0, values - result, 0)
    scores = score_residual(given, result, model, channel_axis=0)
    ratio, structure = np.nan_to_num(scores).tolist()
    hidden = _left_out(layout, settings.seed + 1)
    hidden_weight = weight * as_planes(hidden[box], layout)
    if reason := _why_unscored(plan.noise, layout.stack is not None, float(hidden_weight.sum())):
        report(1.0)
        return Assessment(None, None, ratio, structure, reason)
    predicted = _run(
        np.where(hidden, np.nan, source.astype(float)), box, plan, part_of(report, share, 1 - share)
    )
    misses = np.where(hidden_weight > 0, values - predicted, 0)
    holdout = float(np.average(misses**2, weights=hidden_weight))
    # Stein's estimate needs to know how far the result follows each pixel's own noise. The hidden
    # pixels show it: that is how far being seen moved the result towards them.
    divergence = np.average((misses - residual) * misses, weights=hidden_weight) / holdout
    noise = float(np.average(variance, weights=weight))
    seen_risk = np.average(residual**2, weights=weight) - noise * (1 - 2 * divergence)
    lost = min(plan.noise.impulse_density, 1.0)
    risk = (1 - lost) * seen_risk + lost * (holdout - noise)
    # An estimate can fall below zero. Bending it up smoothly keeps the order of the settings.
    risk = (risk + np.hypot(risk, _LEAST_RISK * noise)) / 2
    return Assessment(holdout**0.5, float(risk**0.5), ratio, structure)


def central_region(layout: Layout) -> Region:
    """Return the part that `assess` scores unless it is given a region."""
    box = [slice(length // 2, length // 2 + 1) for length in layout.shape]
    for axis in (layout.y, layout.x):
        box[axis] = middle(slice(0, layout.shape[axis]), _DEFAULT_SIDE)
    if layout.channel is not None:
        box[layout.channel] = slice(None)
    return quick_part(layout, Settings(), layout.check_region(box))


def _left_out(layout: Layout, seed: int) -> NDArray[np.bool_]:
    """Mark the pixels that the second run is not shown."""
    plane = sample_masks(layout.plane, partitions=_PARTITIONS, seed=seed)[0]
    # Each plane of a stack hides other pixels, or its neighbours would have nothing to lend there.
    count = 1 if layout.stack is None else layout.shape[layout.stack]
    planes = np.stack([np.roll(plane, 7 * index, axis=1) for index in range(count)])
    return np.broadcast_to(layout.from_volume(planes[None]), layout.shape)


def _data_in(source: NDArray[Any], plan: Plan) -> NDArray[np.bool_]:
    """Mark the pixels that are neither masked, nor padding or burnt-in text."""
    found = np.empty(source.shape, bool)
    channels = channels_first(found, plan.layout)
    for channel, planes in zip(channels, as_planes(source, plan.layout), strict=True):
        channel[...] = ~find_no_data(planes).reshape(channel.shape)
    return np.asarray(found if plan.mask is None else found & plan.mask)


def _run(values: NDArray[Any], box: Region, plan: Plan, progress: Progress) -> NDArray[np.float64]:
    return as_planes(
        denoise_region(values, box, plan, progress)[0]["image"].astype(float), plan.layout
    )


def _observed(source: NDArray[Any], result: NDArray[Any], noise: NoiseModel) -> NDArray[np.float64]:
    """Return the pixels' values, weights and noise variances along a new first axis.

    The weights rest on the neighbours alone, so that all settings meet the same test.
    """
    found = np.zeros((3, *source.shape))
    for channel, values in enumerate(source):
        model = noise.channel(channel)
        if (
            (model.read_noise or model.gain)
            and np.isfinite(result[channel][np.isfinite(values)]).all()
            and np.isfinite(values).any()
        ):
            seen = Observation(values, model, exclude_impulses=True)
            guide, data = seen.initial_estimate()
            variance = seen.kept_variance(smooth(guide, 1.5)) * seen.unit**2
            found[:, channel] = seen.to_image_unit(data.values), data.weight, variance
    found[2] = np.where(found[2] > 0, found[2], 1)
    return found


def _why_unscored(noise: NoiseModel, is_stacked: bool, scored: float) -> str:
    if is_stacked and any(model.lag_correlation for model in noise.channels or (noise,)):
        return (
            "Neighbouring frames share their noise, so a left-out pixel can be predicted from "
            "theirs and the score does not hold."
        )
    if noise.is_correlated:
        return (
            "Neighbouring pixels share their noise, so a left-out pixel can be predicted from the "
            "noise around it and the score does not hold."
        )
    if any(model.row_offsets or model.column_offsets for model in noise.channels or (noise,)):
        return (
            "Whole rows or columns share an offset, so a part of a left-out pixel's noise can be "
            "predicted and the score does not hold."
        )
    if not any(model.read_noise or model.gain for model in noise.channels or (noise,)):
        return "The image shows no Gaussian or photon noise to score against."
    if scored < _FEWEST_PIXELS:
        return "Too few pixels are left out to score on; use a larger region."
    return ""

"""Judging a result when there is no clean image to compare it with."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays.layout import Layout
from ...arrays.tiles import pad_region
from ...checks import Pixels, check_image
from ...image import Image, aligned_with
from ...kernels.blurs import smooth
from ...noise.model import NoiseModel
from ...noise.no_data import find_no_data
from ...noise.observation import Observation
from ...pipeline import run
from ...progress import Progress, part_of
from ...result import Result
from ...ria.sampling import sample_masks
from ...settings import Settings
from ...slices import Region, middle, size_of, within
from ..inputs import as_planes, channels_first, field_of, in_order_of, variance_map
from ..parts import Part, model_within
from ..photometry import Numbers, raw_and_denoised
from .regions import VALUE_LIMIT, quick_part

_DEFAULT_SIDE = 512
# One sub-image of this many is left out: few enough pixels to leave the fit much as it was.
_PARTITIONS = 12
_FEWEST_PIXELS = 50
# The noise variance is known to about this share, and the risk no better.
_LEAST_RISK = 0.04
# What was removed holds detail too if its RMS is over this multiple of the noise's.
_TOO_MUCH = 1.1


@dataclass(frozen=True)
class Assessment:
    """Scores that need no reference. Errors are in the image's unit; lower is better.

    Attributes
    ----------
    verdict
        One sentence on what the denoising did.
    noise
        The RMS error of the raw image, impulses included.
    risk
        An estimate of the result's RMS error against the unknown truth. Use it to choose between
        settings: its differences are more reliable than its size, which rests on the noise model.
    holdout_error
        The RMS error with which the method predicts pixels that it was not shown. It includes
        their noise.
    reason
        Why `risk` and `holdout_error` are None, if they are.
    """

    verdict: str
    noise: float
    risk: float | None
    holdout_error: float | None
    reason: str = ""


def assess(
    image: Pixels | Image,
    *,
    region: Region | None = None,
    result: Pixels | None = None,
    mask: Pixels | None = None,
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
    box = layout.check_region(region)
    box = central_region(layout, box) if region is None else box
    _check_size(pad_region(layout, settings, box))
    made = run(
        source,
        settings,
        mask=aligned_with(image, mask),
        region=box,
        check=False,
        result=None if result is None else check_image(in_order_of(image, result), "result"),
        progress=part_of(progress, 0, 0.5),
    )
    return _assess(made, box, part_of(progress, 0.5, 0.5))


def assess_result(result: Result, progress: Progress | None = None) -> Assessment:
    """Score the middle of a result, which takes one more run of that part."""
    return _assess(result, central_region(result.layout, result.region), part_of(progress, 0, 1))


def central_region(layout: Layout, region: Region) -> Region:
    """Return the part of `region` that is scored by default."""
    box = list(region)
    for axis in (*layout.outer, layout.y, layout.x):
        box[axis] = middle(region[axis], 1 if axis in layout.outer else _DEFAULT_SIDE)
    return quick_part(layout, Settings(), tuple(box))


def _check_size(padded: Region) -> None:
    if (size := size_of(padded)) > VALUE_LIMIT:
        raise ValueError(
            f"scoring would hold {size:,} values, past the limit of {VALUE_LIMIT:,}; "
            "pass a smaller region"
        )


def _assess(made: Result, box: Region, progress: Progress) -> Assessment:
    _check_size(padded := pad_region(made.layout, made.settings, box))
    part, inner = Part.of(made, padded), within(box, padded)
    layout, model = part.layout, model_within(made.noise, made.layout, box)
    both = raw_and_denoised(made, box)
    given, result = both.reshape(2, layout.channels, -1, *both.shape[-2:])
    for planes, sensor in zip(given, part.sensors, strict=False):
        planes[:, (sensor.broken | sensor.unlit)[inner[layout.y], inner[layout.x]]] = np.nan
    if not (is_data := _data_in(part)).all():
        given[~as_planes(is_data[inner], layout)] = np.nan
        # Hidden pixels would keep the second run from finding the same padding and text.
        part = replace(part, mask=is_data)
    values, weight, variance = _observed(given, result, model)
    residual = np.where(weight > 0, values - result, 0)
    raw_error, removed = _errors_of_raw(given, result, weight, model)
    hidden = _left_out(layout, made.settings.seed + 1)
    hidden_weight = weight * as_planes(hidden[inner], layout)
    if reason := _why_unscored(made.noise, layout.stack is not None, float(hidden_weight.sum())):
        progress(1.0)
        return Assessment(_verdict(raw_error, removed, None), raw_error, None, None, reason)
    predicted = part.denoise(
        np.where(hidden, np.nan, part.pixels.astype(float)), progress, inner, predict=True
    )
    misses = np.where(hidden_weight > 0, values - as_planes(predicted, layout), 0)
    holdout = float(np.average(misses**2, weights=hidden_weight))
    # Stein's estimate needs to know how far the result follows each pixel's own noise. The hidden
    # pixels show it: that is how far being seen moved the result towards them.
    divergence = np.average((misses - residual) * misses, weights=hidden_weight) / holdout
    noise = float(np.average(variance, weights=weight))
    seen_risk = np.average(residual**2, weights=weight) - noise * (1 - 2 * divergence)
    lost = min(made.noise.impulse_density, 1.0)
    square = (1 - lost) * seen_risk + lost * (holdout - noise)
    # An estimate can fall below zero. Bending it up smoothly keeps the order of the settings.
    risk = float(np.sqrt((square + np.hypot(square, _LEAST_RISK * noise)) / 2))
    verdict = _verdict(raw_error, removed, risk, least=(_LEAST_RISK * noise) ** 0.5)
    return Assessment(verdict, raw_error, risk, holdout**0.5)


def _errors_of_raw(
    given: Numbers, result: Numbers, weight: Numbers, noise: NoiseModel
) -> tuple[float, float]:
    """Return the raw image's RMS error, and the RMS of what was removed over that of the noise."""
    known = np.isfinite(given) & np.isfinite(result)
    given, result = np.where(known, [given, result], 0)
    squares = np.square(given - result)
    variance = np.stack([variance_map(noise.channel(at), one) for at, one in enumerate(result)])
    expected = float(np.sum(weight * variance))
    # An impulse has no weight, and its error is its distance from the result.
    total = expected + float(np.sum((1 - weight) * squares))
    removed = float(np.sum(weight * squares)) / expected if expected else 0.0
    return (total / max(int(known.sum()), 1)) ** 0.5, removed**0.5


def _verdict(raw_error: float, removed: float, risk: float | None, least: float = 0.0) -> str:
    """Put the scores into one sentence; a risk under `least` cannot be told from none."""
    if not raw_error:
        return "No noise was found, so there was nothing to remove."
    if removed > _TOO_MUCH:
        return "More than the noise was removed, so detail is lost: lower the strength."
    if risk is None:
        return "No more than the noise was removed."
    if risk >= raw_error:
        return "The result is no closer to the truth than the raw image is."
    # A share, since channels may differ widely in their noise.
    left = f"{'about' if risk > least else 'under'} {max(max(risk, least) / raw_error, 0.01):.0%}"
    return f"The typical error of a pixel fell to {left} of that in the raw image."


def _left_out(layout: Layout, seed: int) -> NDArray[np.bool_]:
    """Mark the pixels that the second run is not shown."""
    plane = sample_masks(layout.plane, partitions=_PARTITIONS, seed=seed)[0]
    # Each plane of a stack hides other pixels, or its neighbours would have nothing to lend there.
    count = 1 if layout.stack is None else layout.shape[layout.stack]
    planes = np.stack([np.roll(plane, 7 * index, axis=1) for index in range(count)])
    return np.broadcast_to(layout.from_volume(planes[None]), layout.shape)


def _data_in(part: Part) -> NDArray[np.bool_]:
    """Mark the pixels that are neither masked, nor padding or burnt-in text."""
    found = np.empty(part.layout.shape, bool)
    channels = channels_first(found, part.layout)
    for channel, planes in zip(channels, as_planes(part.pixels, part.layout), strict=True):
        channel[...] = ~find_no_data(planes).reshape(channel.shape)
    return np.asarray(found if part.mask is None else found & part.mask)


def _observed(source: Numbers, result: Numbers, noise: NoiseModel) -> Numbers:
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
            field = field_of(model, values.shape[-2:]) if model.field else None
            seen = Observation(values, model, exclude_impulses=True, scale=field)
            guide, data = seen.initial_estimate()
            variance = seen.kept_variance(smooth(guide, 1.5)) * seen.unit**2
            found[:, channel] = seen.to_image_unit(data.values), data.weight, variance
    found[2] = np.where(found[2] > 0, found[2], 1)
    return found


def _why_unscored(noise: NoiseModel, is_stacked: bool, scored: float) -> str:
    """Tell why hidden pixels are no fair test: their noise may be predicted from other pixels."""
    models, cannot = noise.channels or (noise,), "so the error cannot be estimated."
    if is_stacked and any(model.lag_correlation for model in models):
        return f"Neighbouring frames share their noise, {cannot}"
    if noise.is_correlated:
        return f"Neighbouring pixels share their noise, {cannot}"
    if any(model.row_offsets or model.column_offsets for model in models):
        return f"Whole rows or columns share an offset, {cannot}"
    if not any(model.read_noise or model.gain for model in models):
        return f"The image shows no Gaussian or photon noise, {cannot}"
    return f"Too few pixels are data, {cannot}" if scored < _FEWEST_PIXELS else ""

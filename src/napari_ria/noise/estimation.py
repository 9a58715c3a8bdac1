"""Reading a noise model from a sample of one channel."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .ends import Mask, end_rates
from .model import NoiseModel
from .observation import Observation
from .outliers import outlier_rate
from .ranges import finite_extremes
from .smoothing import Floats, halve, local_mean
from .spectrum import window_spectra
from .spikes import find_spikes, significant
from .variance import Curve, fit_curve

# Noise makes a local extreme of two pixels in nine, and of a few in a hundred even if it is sparse
# or correlated. The edges of a drawing make next to none.
_DRAWING_EXTREMES = 0.004
# Rounding a smooth image to integers leaves a variance of 1/12, which is no noise to remove.
_ROUNDING_VARIANCE = 0.11
# What is left of a smooth float image in the finest bands, as a share of its contrast.
_LEAKED_DEVIATION = 1e-3
# Sparse photon counts take few values, in equal steps.
_MOST_COUNTS = 64
# Suspects stand out by this many typical differences between neighbours: five deviations.
_SUSPECT = 5.0
_REFITS = 3
# Hot pixels fall at random, so their number in blocks of 16×16 has a variance equal to its mean.
# Photons gather, and their number explains at least half of the variance of the blocks' brightness.
_GATHERED = 1.3
_FOLLOWING = 0.7
_FEWEST_PHOTONS = 50


def estimate_channel(sample: NDArray[Any]) -> NoiseModel:
    """Return the noise model of `sample`, a stack of windows of one channel."""
    low, high = finite_extremes(sample)
    finite = np.isfinite(sample)
    if low == high:
        return NoiseModel()
    some = sample[finite][:: 1 + sample.size // 20_000].astype(float)
    centre = float(np.median(some))
    unit = float(np.quantile(abs(some - centre), 0.9)) or high - low
    scaled = (np.subtract(sample, centre, dtype=float) / unit).clip(-1e9, 1e9)
    values = np.where(finite, scaled, 0).astype(np.float32)
    if _is_drawing(values, finite):
        return NoiseModel(value_range=(low, high))
    ends = sample == low, sample == high
    bottom, top = (float(values.flat[at_end.argmax()]) for at_end in ends)
    half_step = 0.0 if sample.dtype.kind == "f" else 0.5 / unit
    counts = _are_counts(sample, some, low, high)
    rates = (0.0, 0.0) if counts else end_rates(values, finite, *ends, half_step)
    valid = finite.copy()
    for rate, at_end in zip(rates, ends, strict=True):
        valid &= ~at_end if rate else True
    model = NoiseModel(pepper=rates[0], salt=rates[1], value_range=(bottom, top))

    def measure(kept: Mask) -> NoiseModel:
        curve = fit_curve(window_spectra(values, kept, *ends), rates, (bottom, top), counts)
        return _with_curve(model, curve)

    if counts or not valid.any():
        model = measure(valid)
    elif outliers := _outliers(values, valid, bottom, top):
        model = replace(model, outliers=outliers * (1 - sum(rates)))
        # A first look goes by each pixel's neighbours and needs no noise level.
        rough = replace(model, read_noise=(top - bottom) / 100)
        trust = Observation(np.where(finite, values, np.nan), rough, True).first_look()[1].trust
        model = measure(valid & (trust > 0.25))
    else:
        model = _without_spikes(values, valid, measure)
    model = _in_image_unit(model, centre, unit, (low, high))
    contrast = float(np.std(some.clip(centre - unit, centre + unit)))
    least = _LEAKED_DEVIATION * contrast if sample.dtype.kind == "f" else _ROUNDING_VARIANCE**0.5
    if not counts and model.deviation(centre + unit) < least:
        return replace(model, read_noise=0.0, gain=0.0, correlation=(), hot=model.hot)
    return model


def _is_drawing(values: Floats, finite: Mask) -> bool:
    """Tell whether the image has flat parts, and hardly a pixel that stands out by itself."""
    if min(values.shape[1:]) < 3:
        return False
    highest, lowest = (
        pick(pick(pick(values[:, :-2], values[:, 2:])[:, :, 1:-1], sides[:, :, :-2]), sides[:, :, 2:])
        for pick in (np.maximum, np.minimum)
        for sides in [pick(pick(values[:, :-2], values[:, 2:]), values[:, 1:-1])]
    )
    middle, inside = values[:, 1:-1, 1:-1], finite[:, 1:-1, 1:-1]
    lone = np.count_nonzero(((middle > highest) | (middle < lowest)) & inside)
    uneven = (highest > lowest) & inside
    level = (middle == values[:, 1:-1, 2:]) | (middle == values[:, 2:, 1:-1])
    count = np.count_nonzero(uneven)
    return bool(lone < _DRAWING_EXTREMES * count < np.count_nonzero(level & uneven) / 100)


def _are_counts(sample: NDArray[Any], some: NDArray[np.float64], low: float, high: float) -> bool:
    """Tell whether the values are a few equal steps above `low`, and thin out towards the top."""
    if len(np.unique(some)) > _MOST_COUNTS or np.mean(some == low) < 1e-3:
        return False
    levels, numbers = np.unique(sample[np.isfinite(sample)], return_counts=True)
    steps = (levels.astype(float) - low) / (float(levels[1]) - low)
    if len(levels) == 2:
        return high - low == 1
    regular = steps[-1] <= min(_MOST_COUNTS, 2 * len(levels)) and np.allclose(steps, steps.round(), atol=0.01)
    # Clipping would pile more pixels on the lowest value than Poisson counts of this mean do.
    mean = float(np.average(steps, weights=numbers))
    variance = float(np.average((steps - mean) ** 2, weights=numbers))
    return bool(regular and numbers[-1] <= 2 * numbers[-2] + 2 and mean < 5 and variance > 0.8 * mean)


def _outliers(values: Floats, valid: Mask, bottom: float, top: float) -> float:
    if not valid.all():
        reach = float(valid.mean()) ** -0.5
        values = np.where(valid, values, local_mean(values, valid.astype(np.float32), reach))
    # Gaps filled with smooth values make the rest look like outliers.
    return outlier_rate(values, valid, bottom, top) if valid.mean() > 0.75 else 0.0


def _without_spikes(values: Floats, valid: Mask, measure: Any) -> NoiseModel:
    """Fit the noise with every suspect left out, then take back those that it explains.

    Single photons look like hot pixels. But where the image is bright they merge into a noise that
    shows their size, and under that gain they are no longer surprising.
    """
    steps = abs(np.diff(values, axis=2 if values.shape[2] > 1 else 1))
    pairs = (valid[:, :, 1:] & valid[:, :, :-1]) if values.shape[2] > 1 else valid[:, 1:] & valid[:, :-1]
    steps = steps[pairs][:: 1 + steps.size // 20_000]
    least = _SUSPECT * np.median(steps) if steps.size else 0
    heights, levels = find_spikes(values, valid, np.full(values.shape, least + 1e-6, np.float32))
    suspects = np.flatnonzero(heights)
    if _make_the_picture(heights, values * valid):
        return measure(valid)
    for _ in range(_REFITS):
        kept = valid.copy()
        kept.put(suspects, False)
        model: NoiseModel = measure(kept)
        height = heights.take(suspects)
        left = significant(height, levels.take(suspects), model.variance)
        suspects = suspects[left]
        # Taking back a percent of the noise's energy would not move the fit.
        energy = np.sum(height[~left] ** 2 / (model.variance(levels.take(np.flatnonzero(heights))).mean() + 1e-12)) if height.size else 0
        if energy < 0.03 * values.size:
            break
    return replace(model, hot=min(len(suspects) / values.size, 1 - model.impulse_density))


def _make_the_picture(heights: Floats, values: Floats) -> bool:
    """Tell whether the spikes gather where the image is bright, as lone photons do."""
    lit = (heights > 0).astype(np.float32)
    if lit.sum() < _FEWEST_PHOTONS:
        return False
    for _ in range(4):
        lit, values = halve(lit), halve(values)
    counts = 4**4 * lit.ravel()
    if counts.var() < _GATHERED * counts.mean():
        return False
    return bool(np.corrcoef(counts, values.ravel())[0, 1] > _FOLLOWING)


def _with_curve(model: NoiseModel, curve: Curve) -> NoiseModel:
    return replace(
        model,
        read_noise=curve.at_darkest**0.5,
        gain=curve.gain,
        black_level=curve.darkest,
        correlation=curve.correlation,
    )


def _in_image_unit(
    model: NoiseModel, centre: float, unit: float, value_range: tuple[float, float]
) -> NoiseModel:
    read, gain, black = model.read_noise * unit, model.gain * unit, model.black_level * unit + centre
    # A curve that comes down to zero intensity suggests a detector with no offset. The same curve
    # is then stated from there, which is where a data sheet gives the read noise.
    if gain and 0 < black * gain <= read**2 and black < 32768:
        read, black = (read**2 - black * gain) ** 0.5, 0.0
    return replace(model, read_noise=read, gain=gain, black_level=black, value_range=value_range)

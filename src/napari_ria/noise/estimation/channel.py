"""Reading a noise model from a sample of one channel."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...kernels.blurs import local_mean
from ...kernels.vectors import Floats
from ..model import NoiseModel
from ..observation import Observation
from ..ranges import finite_extremes
from .ends import Mask, end_rates
from .hot import measure_among_spikes
from .kinds import are_counts, are_pulses, are_sparse, is_drawing
from .outliers import outlier_rate
from .spectrum import window_spectra
from .variance import Curve, fit_curve

# Rounding a smooth image to integers leaves a variance of 1/12, which is no noise to remove.
_ROUNDING_VARIANCE = 0.11
# What is left of a smooth float image in the finest bands, as a share of its contrast.
_LEAKED_DEVIATION = 1e-3
# Random values also hit the ends of the range, at up to this rate.
_STRAY_ENDS = 0.005
# Outliers hide each other; this share of them takes one more look.
_OUTLIERS_PER_LOOK = 0.05
# With more gaps than this leaves, their smooth filling makes the other pixels look like outliers.
_LEAST_VALID = 0.75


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
    if is_drawing(values, finite):
        return NoiseModel(value_range=(low, high))
    ends = sample == low, sample == high
    bottom, top = (float(values.flat[at_end.argmax()]) for at_end in ends)
    half_step = 0.0 if sample.dtype.kind == "f" else 0.5 / unit
    counts = are_counts(sample, some, low)
    rates = (0.0, 0.0) if counts else end_rates(values, finite, *ends, half_step)
    outliers = 0.0
    if not counts and sum(rates) < _STRAY_ENDS:
        outliers = outlier_rate(_filled(values, finite), finite, bottom, top)
        rates = (0.0, 0.0) if outliers else rates
    valid = finite.copy()
    for rate, at_end in zip(rates, ends, strict=True):
        valid &= ~at_end if rate else True
    if sum(rates) >= _STRAY_ENDS and valid.sum() > _LEAST_VALID * finite.sum():
        outliers = outlier_rate(_filled(values, valid), valid, bottom, top)
    may_be_light = not outliers and not rates[0]
    sparse = counts or (may_be_light and are_sparse(values, valid, ends[0]))
    unlit = sparse or (may_be_light and are_pulses(values, valid, ends[0]))
    model = NoiseModel(pepper=rates[0], salt=rates[1], value_range=(bottom, top))

    def measure(kept: Mask) -> NoiseModel:
        curve = fit_curve(window_spectra(values, kept, *ends), rates, (bottom, top), unlit)
        return _with_curve(model, curve)

    if sparse or not valid.any():
        model = measure(valid)
    elif outliers:
        model = replace(model, outliers=outliers * (1 - sum(rates)))
        # A look goes by each pixel's neighbours and needs no noise level. Each finds more.
        rough = replace(model, read_noise=(top - bottom) / 1000)
        seen = Observation(np.where(finite, values, np.nan), rough, exclude_impulses=True)
        data = seen.first_look()[1]
        for _ in range(int(outliers / _OUTLIERS_PER_LOOK)):
            data = seen.weigh(seen.from_neighbours(data), data)
        model = measure(valid & (data.trust > 0.25))
    else:
        model = measure_among_spikes(values, valid, measure)
    model = _in_image_unit(model, centre, unit, (low, high))
    contrast = float(np.std(some.clip(centre - unit, centre + unit)))
    least = _LEAKED_DEVIATION * contrast if sample.dtype.kind == "f" else _ROUNDING_VARIANCE**0.5
    if not sparse and model.deviation(centre + unit) < least:
        return replace(model, read_noise=0.0, gain=0.0, correlation=())
    return model


def _filled(values: Floats, valid: Mask) -> Floats:
    if valid.all():
        return values
    return np.where(valid, values, local_mean(values, valid.astype(np.float32), 1.0))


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
    read, gain, black = (
        model.read_noise * unit,
        model.gain * unit,
        model.black_level * unit + centre,
    )
    # A curve that comes down to zero intensity suggests a detector with no offset. The same curve
    # is then stated from there, which is where a data sheet gives the read noise.
    if gain and 0 < black * gain <= read**2 and black < 32768:
        read, black = (read**2 - black * gain) ** 0.5, 0.0
    return replace(model, read_noise=read, gain=gain, black_level=black, value_range=value_range)

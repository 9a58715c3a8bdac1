"""Reading a noise model from a sample of one channel.

The steps run from the pixels that carry no signal to the noise of those that do: impulses, the
offsets of lines, the spectrum, the variance curve, and its scale over the field and the planes.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...kernels.blurs import local_mean
from ...kernels.functions import Floats
from ..clipping import Numbers
from ..impulses.hot_pixels import measure_among_spikes
from ..impulses.random_values import outlier_rate
from ..impulses.salt_and_pepper import Mask, salt_and_pepper_rates
from ..model import NoiseModel
from ..observation import Observation
from ..ranges import finite_extremes
from ..sample import Sample
from ..spectrum import Table
from .continuous import ContinuousNoise
from .drawings import is_drawing
from .oversampling import every_other, is_oversampled, narrowed
from .photon_counts import are_counts, are_pulses
from .stacks.along_axis import AlongAxis, measure_along

# Rounding a smooth image to integers leaves a variance of 1/12, which is no noise to remove.
_ROUNDING_VARIANCE = 0.11
# What is left of a smooth float image in the finest bands, as a share of its contrast.
_LEAKED_DEVIATION = 1e-3
# Random values also hit the ends of the range, at up to this rate.
_STRAY_ENDS = 0.005
# Pepper that makes less than this share of the pixels at the low end cannot be told among them.
_STRAY_PEPPER = 0.02
# Outliers hide each other; this share of them takes one more round.
_OUTLIERS_PER_ROUND = 0.05
# With more gaps than this leaves, their smooth filling makes the other pixels look like outliers.
_LEAST_VALID = 0.75
# Counts pile up at their dark end, with at least this many times the pixels of the other end.
_PILED = 10
# This many equal steps between values are no accident.
_FEWEST_LEVELS = 6
# Widely blurred noise has at least this many times the variance that its finest detail suggests.
_UNSEEN = 4.0
# The image must vary this many times as much as such a noise.
_MORE = 1.5
# Fine beads that hold this share of the light explain an even texture.
_ALL_BEADS = 0.25


@dataclass(frozen=True)
class Estimate:
    """A model, and the spectrum that the noise has if all that may be noise is."""

    model: NoiseModel
    suspected: Table | None = None


def estimate_channel(sample: Sample) -> Estimate:
    """Return the noise of `sample`."""
    found = _as_sampled(sample)
    if found.model.is_correlated or not is_oversampled(sample):
        return found
    wide, middle = estimate_channel(every_other(sample)).model, sample.middle
    # A grain that is all there is may be the specimen, and the last check says so.
    least, most = _UNSEEN * found.model.variance(middle), sample.data.var(dtype=float) / _MORE
    if wide.is_correlated and least < wide.variance(middle) < most:
        spectrum = tuple(tuple(row) for row in narrowed(np.array(wide.spectrum)).tolist())
        return Estimate(replace(wide, spectrum=spectrum, value_range=found.model.value_range))
    return found


def _as_sampled(sample: Sample) -> Estimate:
    data = sample.data
    low, high = finite_extremes(data)
    if low == high:
        return Estimate(NoiseModel())
    is_whole = data.dtype.kind != "f"
    if np.count_nonzero(data == high) > _PILED * np.count_nonzero(data == low):
        # The pile may be the zero counts of an image with inverted contrast.
        turned = _ScaledSample(sample.negated(), is_whole)
        if turned.starts_at_dark:
            found = turned.estimate()
            return replace(found, model=found.model.inverted())
    return _ScaledSample(sample, is_whole).estimate()


class _ScaledSample:
    """A sample on a scale of about 1, and what its values at the ends of the range are."""

    def __init__(self, sample: Sample, is_whole: bool) -> None:
        self.sample, self.is_whole = sample, is_whole
        present = sample.present
        data = sample.data
        self.range = low, high = finite_extremes(data)
        self.some = data[:: 1 + data.size // 20_000].astype(float)
        self.centre = float(np.median(self.some))
        self.unit = float(np.quantile(abs(self.some - self.centre), 0.9)) or high - low
        self.step = _rounding_step(self.some, is_whole)
        self.values = values = self._scaled(sample.values, present)
        self.ends = ends = (sample.values == low) & present, (sample.values == high) & present
        self.limits = tuple(float(values.flat[at_end.argmax()]) for at_end in ends)
        self.valid, self.rates, self.outliers = present.copy(), (0.0, 0.0), 0.0
        self.is_drawing = is_drawing(sample.values, present)
        self.sparse = self.starts_at_dark = not self.is_drawing and are_counts(data, self.some, low)
        if not (self.is_drawing or self.sparse):
            self._find_impulses()
            if not self.outliers and not self.rates[0]:
                self.starts_at_dark = are_pulses(values, self.valid, ends[0])

    def _scaled(self, values: NDArray[Any], present: Mask) -> Floats:
        scaled = np.zeros(present.shape)
        np.subtract(values, self.centre, out=scaled, where=present, dtype=float)
        scaled.clip(-1e9 * self.unit, 1e9 * self.unit, out=scaled)
        return (scaled / self.unit).astype(np.float32)

    def _along_axis(self) -> AlongAxis:
        if self.sample.runs is None:
            return AlongAxis()
        runs, valid = self.sample.runs
        for rate, end in zip(self.rates, self.range, strict=True):
            valid = valid & (runs != end) if rate else valid
        return measure_along(self._scaled(runs, valid), valid)

    def _find_impulses(self) -> None:
        values, present = self.values, self.sample.present
        rates = salt_and_pepper_rates(values, present, *self.ends, self.step / self.unit)
        if sum(rates) < _STRAY_ENDS:
            self.outliers = outlier_rate(_filled(values, present), present, *self.limits)
            rates = (0.0, 0.0) if self.outliers else rates
        if rates[0] < _STRAY_PEPPER * self.ends[0].sum() / present.sum():
            rates = 0.0, rates[1]
        for rate, at_end in zip(rates, self.ends, strict=True):
            self.valid &= ~at_end if rate else True
        if sum(rates) >= _STRAY_ENDS and self.valid.sum() > _LEAST_VALID * present.sum():
            self.outliers = outlier_rate(_filled(values, self.valid), self.valid, *self.limits)
        self.rates = rates

    def estimate(self) -> Estimate:
        """Measure the noise of the pixels that are no impulses."""
        if self.is_drawing:
            return Estimate(NoiseModel(value_range=self.range))
        bottom, top = self.limits
        step = self.step / self.unit
        known = NoiseModel(
            pepper=self.rates[0],
            salt=self.rates[1],
            outliers=self.outliers * (1 - sum(self.rates)),
            value_range=(bottom, top),
        )
        continuous = ContinuousNoise(
            self.sample,
            self.values,
            self.ends,
            known,
            self.starts_at_dark,
            step,
            self._along_axis(),
        )
        in_beads = 0.0
        if not self.valid.any():
            model = continuous.measure(self.valid)
        elif self.outliers:
            # This goes by each pixel's neighbours and needs no noise level. Each round finds more.
            rough = replace(known, read_noise=(top - bottom) / 1000)
            observed = Observation(self.values, rough, True, self.sample.present)
            data = observed.initial_estimate()[1]
            for _ in range(int(self.outliers / _OUTLIERS_PER_ROUND)):
                data = observed.weigh(observed.from_neighbours(data), data)
            model = continuous.measure(self.valid & (data.weight > 0.25))
        else:
            model, in_beads = measure_among_spikes(
                self.sample, self.values, self.valid, step, continuous.measure, self.sparse
            )
        suspected = None if in_beads > _ALL_BEADS else continuous.suspected
        return Estimate(self._unless_negligible(self._in_image_unit(model)), suspected)

    def _in_image_unit(self, model: NoiseModel) -> NoiseModel:
        unit, centre = self.unit, self.centre
        read, gain = model.read_noise * unit, model.gain * unit
        black = model.black_level * unit + centre
        # A curve that comes down to zero intensity suggests a detector with no offset. The same
        # curve is then stated from there, which is where a data sheet gives the read noise.
        if 0 < black * gain <= read**2 - (model.fixed_pattern * unit) ** 2 and 0 < black < 32768:
            read, black = (read**2 - black * gain) ** 0.5, 0.0
        return replace(
            model,
            read_noise=read,
            gain=gain,
            black_level=black,
            bend=tuple((level * unit + centre, factor) for level, factor in model.bend),
            fixed_pattern=model.fixed_pattern * unit,
            row_offsets=model.row_offsets * unit,
            column_offsets=model.column_offsets * unit,
            value_range=self.range,
        )

    def _unless_negligible(self, model: NoiseModel) -> NoiseModel:
        span = np.array([self.centre - self.unit, self.centre + self.unit])
        contrast = float(np.std(self.some.clip(*span)))
        least = _ROUNDING_VARIANCE**0.5 * self.step or _LEAKED_DEVIATION * contrast
        if self.sparse or model.deviation(span).max() >= least:
            return model
        kept = {
            name: getattr(model, name)
            for name in ("salt", "pepper", "hot", "outliers", "undersampled")
        }
        return NoiseModel(black_level=model.black_level, value_range=self.range, **kept)


def _rounding_step(some: Numbers, is_whole: bool) -> float:
    """Return the step between the values that occur, which scaling and shifting integers keeps."""
    gaps = np.diff(np.unique(some))
    if _FEWEST_LEVELS <= len(gaps) < some.size / 4 and np.median(gaps) < 1.01 * gaps.min():
        return float(np.median(gaps))
    return float(is_whole)


def _filled(values: Floats, valid: Mask) -> Floats:
    if valid.all():
        return values
    return np.where(valid, values, local_mean(values, valid.astype(np.float32), 1.0))

"""What each pixel of a tile says about the truth, under a noise model."""

from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..kernels.blurs import blur, local_mean, smooth
from ..kernels.functions import Floats
from ..kernels.parts import by_pixels
from ..kernels.threads import in_parallel
from .clipping import RangeEnd
from .impulses.spikes import PLAUSIBLE, PROVEN, RARE, find_spikes, significant
from .model import NoiseModel
from .offsets import stack_offsets
from .ranges import finite_extremes

# Values are clipped here, in units of the noise, so that sums of their squares fit float32.
_LARGEST = 1e12
#: The least variance, in units of the typical one, so that no weight is infinite.
LEAST_VARIANCE = 0.005
# Where hot pixels are known to be common, a false alarm costs less than a miss, and one pixel in a
# hundred thousand may be taken for one.
_COMMON_SPIKE_DEVIATIONS = 4.3
_COMMON_SPIKE_RATE = 1e-3
_TRANSIENT_DEVIATIONS = 3.5
# A neighbourhood with this many deviations more pixels at an end than impulses explain is clipped.
_CROWD_DEVIATIONS = 4.5
# Widths of Gaussian means where no pixel is lost. The guide is as sharp as a mean can be, since the
# fits do the smoothing; a prediction reaches the eight neighbours; and the spread of its errors is
# taken over some 60 pixels, about half of them independent.
_GUIDE_BLUR = 0.6
_NEIGHBOUR_BLUR = 0.75
_SPREAD_BLUR = 2.3
_FREEDOM = 30
# Such a spread scatters by a quarter, so only what exceeds the noise by more than that is real.
_SPREAD_DISCOUNT = 0.75
# A pixel's read noise is compared with that of about a patch around it.
_EVEN_BLUR = 4.0


@dataclass(frozen=True)
class Data:
    """Pixel values with clipping undone, and their weights: how far each carries signal."""

    values: Floats
    weight: Floats

    def filled(self, guide: Floats) -> Floats:
        """Return the values, with `guide` standing in as far as their weight falls short of 1."""
        return guide + self.weight * (self.values - guide)


class Observation:
    """One channel of a tile, with the axes (plane, y, x), in units of its noise.

    `present` marks the pixels that are data; by default, the finite ones. `scale` is a factor of
    the variance for each pixel or plane, and `spectra` replaces the model's spectrum
    with one for each plane. A calibration gives `corrected` values, and `source` then only says
    which pixels lie at the ends of the range. Inverted contrast is turned round, so that inside,
    noise always grows with the value.
    """

    def __init__(
        self,
        source: NDArray[Any],
        model: NoiseModel,
        exclude_impulses: bool,
        present: NDArray[np.bool_] | None = None,
        scale: NDArray[Any] | None = None,
        spectra: NDArray[np.float64] | None = None,
        corrected: NDArray[np.float64] | None = None,
    ) -> None:
        is_whole = source.dtype.kind != "f"
        self.polarity = -1 if model.gain < 0 else 1
        if model.gain < 0:
            source, model = np.negative(source, dtype=float), model.inverted()
        self.model, self.exclude, self.spectra = model, exclude_impulses, spectra
        self.present = np.isfinite(source, order="C") if present is None else present
        self.scale = None if scale is None else np.broadcast_to(scale, source.shape).astype("f4")
        extremes = finite_extremes(source if self.present.all() else source[self.present])
        low, high = model.value_range or extremes
        self.bounds = min(low, extremes[0]), max(high, extremes[1])
        # Where no pixel saw two photons, those that saw one are not saturated; nor is the one pixel
        # that is highest in any image.
        at_top = (source == high) & self.present
        is_full = high > low + 1.5 * model.gain and np.count_nonzero(at_top) != 1
        clips = self.bounds[0] == low, self.bounds[1] == high and is_full
        shown = source if corrected is None else self.polarity * corrected
        if corrected is not None:
            self.bounds = finite_extremes(np.append(shown[self.present], self.bounds))
        self.impulses_only = not (model.read_noise or model.gain)
        self.seeks_spikes = bool(model.hot) or not (self.impulses_only or model.undersampled)
        self.has_offsets = bool(model.row_offsets or model.column_offsets)
        self.is_even = not (model.gain or model.bend)
        # With impulses alone there is no noise to measure by; the fit only has to fill the gaps.
        self.unit = float(np.hypot(model.read_noise, model.gain)) or (high - low) / 255 or 1.0
        self.offset = min(max(model.black_level, low), high)
        self.floor = np.float32(max((low - self.offset) / self.unit, -_LARGEST))
        self.lowest, self.highest = self._scaled(np.array(self.bounds))
        self.span = (high - low) / self.unit or 1.0
        self.values = self._scaled(shown)
        self.values[~self.present] = 0
        # Rounding to integers clips half a step inside the range.
        half_step = 0.5 / self.unit if is_whole else 0.0
        # Photon noise cannot go below zero photons, so there only the rest of the noise is clipped.
        at_bottom = float(model.deviation(low) / self.unit) ** 2
        pepper, salt = model.pepper * exclude_impulses, model.salt * exclude_impulses
        self.ends = (
            RangeEnd(-1, source == low, pepper, clips[0], half_step, at_bottom),
            RangeEnd(1, at_top, salt, clips[1], half_step, np.inf),
        )
        self.usable = self.present.copy()
        #: The weight of each pixel that is noisier than those around it; see `weigh_unevenly`.
        self.precision: Floats | None = None
        #: The mean of a stack's planes, once the spikes that stay put have been sought in it.
        self.still: Floats | None = None
        # A mean needs about the same number of good pixels, however many are lost.
        self.reach = float(max(1 - model.impulse_density * exclude_impulses, 0.02) ** -0.5)

    def fresh(self) -> "Observation":
        """Return a copy that `initial_estimate` can change without changing this one."""
        other = copy(self)
        other.values, other.usable = self.values.copy(), self.usable.copy()
        return other

    def variance(self, estimate: Floats) -> Floats:
        """Return the noise variance of each pixel, if its true value is `estimate`."""
        if self.scale is None:
            return by_pixels(self.curve, estimate)
        return by_pixels(lambda level, scale: self.curve(level) * scale, estimate, self.scale)

    def curve(self, estimate: Floats) -> Floats:
        """Return the noise variance at these true values, at no place in particular."""
        if self.impulses_only:
            return np.ones_like(estimate)
        floor = max((self.model.read_noise / self.unit) ** 2, LEAST_VARIANCE)
        if self.is_even:
            return np.full(np.shape(estimate), floor, np.result_type(estimate, np.float32))
        black = (self.model.black_level - self.offset) / self.unit
        variance = np.maximum(estimate - np.float32(black), 0)
        variance *= self.model.gain / self.unit
        variance += floor
        if self.model.bend:
            variance *= self.model.bend_at(estimate * np.float64(self.unit) + self.offset)
        return np.asarray(variance)

    def kept_variance(self, estimate: Floats) -> Floats:
        """Return the variance of `Data.values`, which lack the noise beyond a clipped end."""
        variance = self.variance(estimate)
        edges = zip(self.ends, (self.lowest, self.highest), strict=True)
        return variance * (
            1 - sum(end.lost_share(edge - estimate, variance) for end, edge in edges)
        )

    def initial_estimate(self) -> tuple[Floats, Data]:
        """Return a rough estimate of each pixel from its neighbours, and the data it implies."""
        # Without the tip of a thin line, which may pass for a fixed spike, the rest looks hot too.
        weight = (self.usable if self.still is None else self.present).astype(np.float32)
        for kept in in_parallel(self._unless_impulse, [e for e in self.ends if e.impulse_rate]):
            weight *= kept
        if self.exclude:
            self.usable &= ~self._spikes(weight)
            weight *= self.usable
        if self.has_offsets:
            offsets = self.model.row_offsets, self.model.column_offsets
            self.values -= stack_offsets(self.values, weight, *(a / self.unit for a in offsets))
        data = Data(self.values, weight)
        # Random values spoil their neighbours' predictions until they have been found once.
        for _ in range(2 if self.model.outliers else 1):
            data = self.weigh(self.from_neighbours(data), data)
        return self.rough_estimate(data), data

    def rough_estimate(self, data: Data) -> Floats:
        """Return the narrowest local mean that bridges the gaps in `data`."""
        return local_mean(data.values, data.weight, _GUIDE_BLUR * self.reach)

    def from_neighbours(self, data: Data) -> Floats:
        """Return a prediction of each pixel that does not use the pixel itself."""
        return local_mean(data.values, data.weight, _NEIGHBOUR_BLUR * self.reach, leave_out=True)

    def weigh(self, estimate: Floats, before: Data) -> Data:
        """Return the data as they look if the truth is near `estimate`."""
        values, weight = self.values.copy(), self.usable.astype(np.float32, order="C")
        noise = self.variance(estimate)
        spread = noise
        outliers = self.model.outliers * self.exclude
        if outliers or any(end.impulse_rate for end in self.ends):
            errors = by_pixels(lambda a, b: np.square(a - b), before.values, estimate)
            spread = local_mean(errors, before.weight, _SPREAD_BLUR * self.reach, leave_out=True)
            spread = by_pixels(lambda a, b: np.maximum(a * _SPREAD_DISCOUNT, b), spread, noise)
        clean = max(1 - self.model.impulse_density, 1e-3)
        if outliers:
            # Student's t, since the spread is itself an estimate from a few neighbours.
            base = 1 + np.square(values - estimate) / (_FREEDOM * spread)
            likelihood = clean / np.sqrt(2 * np.pi * spread) * base ** (-(_FREEDOM + 1) / 2)
            weight *= likelihood / (likelihood + np.float32(outliers / self.span))
        clipped = None if self.impulses_only else noise
        for end in self.ends:
            end.settle(self.usable, values, weight, estimate, spread, clipped, clean)
        return Data(values, weight if self.precision is None else weight * self.precision)

    def impulses_in(self, data: Data) -> NDArray[np.bool_]:
        """Mark the pixels that more likely carry no signal."""
        return data.weight < (0.5 if self.precision is None else self.precision / 2)

    def weigh_unevenly(self) -> None:
        """Turn a `scale` that differs from pixel to pixel into weights.

        The fits take the variance of a patch as a whole, and weigh its pixels one by one.
        """
        assert self.scale is not None
        harmonic, mean = 1 / smooth(1 / self.scale, _EVEN_BLUR), smooth(self.scale, _EVEN_BLUR)
        # The more the pixels differ, the quieter are those that count in full.
        share = np.minimum(harmonic * np.sqrt(harmonic / mean) / self.scale, 1)
        self.scale, self.precision = self.scale * share, share * np.sqrt(share)

    def to_image_unit(self, estimate: Floats) -> NDArray[np.float64]:
        """Undo the scaling to units of the noise."""
        return (
            estimate.astype(np.float64) * (self.polarity * self.unit) + self.polarity * self.offset
        )

    def from_image_unit(self, values: NDArray[Any]) -> Floats:
        """Undo `to_image_unit`."""
        return self._scaled(self.polarity * values)

    def _scaled(self, values: NDArray[Any]) -> Floats:
        def scaled(some: NDArray[Any]) -> NDArray[np.float64]:
            above = np.subtract(some, self.offset, dtype=np.float64, order="C")
            return np.asarray((above / self.unit).clip(-_LARGEST, _LARGEST))

        return by_pixels(scaled, values)

    def _unless_impulse(self, end: RangeEnd) -> NDArray[np.bool_]:
        """Mark the pixels that are not at this `end`, or crowd there more than impulses would."""
        at_end, rate = end.pixels, end.impulse_rate
        box = np.ones(2 * round(1.6 * self.reach) + 1, np.float32)
        expected = rate * blur(self.present.astype(np.float32), box)
        excess = blur(at_end.astype(np.float32), box) - expected - 1.5
        return ~at_end | (excess > _CROWD_DEVIATIONS * np.sqrt(expected * (1 - rate)))

    def _spikes(self, weight: Floats) -> NDArray[np.bool_]:
        if not self.seeks_spikes:
            return np.zeros(weight.shape, bool)
        common = self.model.hot >= _COMMON_SPIKE_RATE
        limit = _COMMON_SPIKE_DEVIATIONS if common else RARE
        usable = weight > 0
        least = by_pixels(lambda noise: np.sqrt(noise) * (limit / 2), self.variance(self.values))
        # What may be an impulse of another kind needs no proof that it is not the specimen's.
        bottom, top = (end.pixels & bool(end.impulse_rate) for end in self.ends)
        proof = np.array([PLAUSIBLE if self.model.hot else PROVEN, -np.inf], np.float32)
        steep = by_pixels(proof.take, bottom | top | bool(self.model.outliers))
        # A second round finds the spikes that others beside them hid.
        for _ in range(2 if common else 1):
            heights, levels = find_spikes(
                self.values, usable, least, self.model.undersampled, steep
            )
            at = np.flatnonzero(heights != 0)
            deviations = 1.0 if self.scale is None else np.sqrt(self.scale.take(at))
            found = significant(heights.take(at), levels.take(at), self.curve, limit * deviations)
            if self.still is not None:
                # One that comes and goes must also stand off the same pixel in the other planes.
                usual = self.still.take(at % self.still.size)
                change = self.values.take(at) - usual
                found &= significant(change, usual, self.curve, _TRANSIENT_DEVIATIONS * deviations)
            usable.put(at[found], False)
        return (weight > 0) & ~usable

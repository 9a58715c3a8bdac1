"""Planting spots of known light into a part of an image, and measuring what a result keeps."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ...arrays.eager import denoise_region
from ...arrays.plan import Plan
from ...arrays.repeats import Repeats
from ...noise.model import NoiseModel
from ...noise.no_data import find_data
from ...noise.spectrum import resampled
from ...progress import Progress

Numbers = NDArray[np.float64]

# A spot's light is summed where it has this share of its peak, and one pixel further out.
_FOOT = 0.1
# Spots lie this many of their widths apart, and no closer than two patches.
_APART, _LEAST_APART = 13.0, 18
# A place is taken if the specimen's own detail there is this many times the noise.
_TAKEN = 1.5
_TRIES = 4
# A pixel that lies this many deviations from the result is no Gaussian or photon noise.
_OUTLIER = 5.0
# Noise is skewed by photons if that is this many standard errors, and no more than this share of
# it is clipped.
_SURE, _PILED = 4.0, 0.02
# numpy draws no larger count.
_MOST_PHOTONS = 1e15


@dataclass(frozen=True)
class Spot:
    """Where a spot lies, and how high it is; one with no `plane` lies in all."""

    y: float
    x: float
    height: float = 0.0
    plane: int | None = None


class Bed:
    """A part of an image and its result, both with the axes (channel, plane, y, x)."""

    def __init__(self, pixels: NDArray[Any], plan: Plan, width: float, progress: Progress) -> None:
        layout = plan.layout
        self.width, self.reach = width, math.ceil(3.5 * width + 1)
        self.plan = replace(plan, settings=replace(plan.settings, dtype="float64"))
        self._slices = 1 if layout.depth is None else layout.shape[layout.depth]
        volume = layout.to_volume(pixels)
        self._present = find_data(
            volume, None if plan.mask is None else layout.to_volume(np.asarray(plan.mask))
        )
        for known, sensor in zip(self._present, plan.sensors, strict=False):
            known &= ~sensor.unlit
        # Whole numbers stay whole, but get room above the end of their type.
        self.raw = volume if volume.dtype.kind == "f" else volume.astype(np.int64)
        self.result = self.denoised(self.raw, progress)
        self._repeats = Repeats.find(volume, self._present)
        models = [
            _with_gain(plan.noise.channel(at), self.raw[at][known], self.result[at][known])
            for at, known in enumerate(self._present)
        ]
        settings = replace(self.plan.settings, noise=NoiseModel.of_channels(models))
        self.plan = replace(plan, settings=settings)
        self._stuck = [_stuck(raw, model) for raw, model in zip(self.raw, models, strict=True)]
        self._noise = [self._own_noise(channel) for channel in range(len(models))]

    def denoised(self, volume: NDArray[Any], progress: Progress) -> Numbers:
        """Return the result of `volume`, with 0 where there is no data."""
        layout = self.plan.layout
        block, whole = layout.from_volume(volume, self._slices), layout.check_region(None)
        result = layout.to_volume(denoise_region(block, whole, self.plan, progress)[0]["image"])
        return np.where(self._present, result, 0)

    def deviations(self, channel: int) -> Numbers:
        """Return the noise at each place of the plane, in the mean plane."""
        return np.sqrt(self._variance(channel, self.result[channel].mean(axis=0)))

    def free_places(self, channel: int) -> NDArray[np.bool_]:
        """Mark where a spot would lie on data that are neither saturated nor full of detail."""
        ground, model = self.result[channel].mean(axis=0), self.plan.noise.channel(channel)
        detail = np.square(ground - ndimage.gaussian_filter(ground, 2.5 * self.width))
        noise = self.deviations(channel)
        is_calm = ndimage.gaussian_filter(detail, 1.5 * self.width) < np.square(_TAKEN * noise)
        raw = self.raw[channel]
        bright_end = (model.value_range or (-np.inf, np.inf))[model.gain >= 0]
        at_end = (raw == bright_end).mean(axis=0) - (model.salt, model.pepper)[model.gain < 0]
        usable = self._present[channel].all(axis=0) & (ndimage.uniform_filter(at_end, 7) < 0.25)
        # Scattered gaps are no obstacle.
        gaps = ndimage.uniform_filter(1.0 - usable, 2 * self.reach + 1, mode="constant", cval=1)
        return np.asarray(is_calm & (gaps < 0.05))

    def sites(self, free: NDArray[np.bool_], rng: np.random.Generator) -> list[Spot]:
        """Return a `free` place near each knot of a grid, where there is one."""
        apart = max(_APART * self.width, _LEAST_APART)
        along = []
        for length in free.shape:
            room = length - 1 - 2 * self.reach
            count = int(room // apart) + 1 if room >= 0 else 0
            start = self.reach + rng.uniform(0, max(room - (count - 1) * apart, 0))
            along.append(start + apart * np.arange(count))
        low, high, found = self.reach, np.subtract(free.shape, self.reach + 1), []
        for knot in ((y, x) for y in along[0] for x in along[1]):
            tries = (knot + rng.uniform(-apart / 8, apart / 8, (_TRIES, 2))).clip(low, high)
            found += [Spot(y, x) for y, x in tries.tolist() if free[round(y), round(x)]][:1]
        return found

    def plant(
        self, spots: list[list[Spot]], rng: np.random.Generator
    ) -> tuple[NDArray[Any], Numbers]:
        """Return the part with the `spots` of each channel, and the light that each pixel got."""
        planted, light = self.raw.copy(), np.zeros(self.raw.shape)
        for channel, own in enumerate(spots):
            if not own:
                continue
            model, expected = self.plan.noise.channel(channel), np.zeros(self.raw.shape[1:])
            for spot in own:
                box, shape, _ = self._shape(spot)
                expected[box] += spot.height * shape
            response = self.plan.sensors[channel].response if self.plan.sensors else 1.0
            expected *= -1.0 if model.gain < 0 else 1.0
            added = self._with_photon_noise(channel, expected * response, rng)
            if self._repeats:
                added = self._repeats.restore(self._repeats.drop(added))
            # Salt stays as it is, but must not make a hole in a spot that rises above it.
            stuck, rise = self._stuck[channel], self.raw[channel] - self.result[channel]
            is_passed = (np.sign(rise) == np.sign(expected)) & (abs(expected) > abs(rise))
            added[stuck] = np.where(is_passed, expected - rise, 0)[stuck]
            added[~self._present[channel]] = 0
            if planted.dtype.kind != "f":
                added = np.floor(added + rng.random(added.shape))
            planted[channel] += added.astype(planted.dtype)
            light[channel] = np.where(stuck, expected, added / response)
        return planted, light

    def share_of(self, values: Numbers, spot: Spot) -> float:
        """Return the sum of a channel's `values` over a spot, as a share of the spot's light."""
        box, shape, foot = self._shape(spot)
        part = values[box]
        return float(part[:, foot].sum() / (len(part) * spot.height * shape[foot].sum()))

    def luck_of(self, channel: int, spot: Spot) -> float:
        """Return the height that the image's own noise adds to a spot, which is 0 on average."""
        box, shape, _ = self._shape(spot)
        # With its mean taken off, the shape does not see the bias of a clipped image.
        weights, noise = shape - shape.mean(), self._noise[channel][box]
        return float(np.sum(noise * weights) / (len(noise) * np.vdot(weights, weights)))

    def _own_noise(self, channel: int) -> Numbers:
        ground, model = self.result[channel], self.plan.noise.channel(channel)
        noise, counts = self.raw[channel] - ground, self._present[channel] & ~self._stuck[channel]
        return np.where(counts & (abs(noise) < _OUTLIER * model.deviation(ground)), noise, 0)

    def _shape(self, spot: Spot) -> tuple[tuple[slice, ...], Numbers, NDArray[np.bool_]]:
        """Return where a spot lies, its values for a height of 1, and its foot."""
        middle = round(spot.y), round(spot.x)
        steps = np.arange(-self.reach, self.reach + 1)
        offsets = np.subtract(middle, (spot.y, spot.x))[:, None]
        # The second profiles are the first, moved a pixel outwards.
        profiles = np.stack([steps + offsets, steps - np.sign(steps) + offsets])
        shape, widened = (y[:, None] * x for y, x in np.exp(-((profiles / self.width) ** 2) / 2))
        planes = slice(None) if spot.plane is None else slice(spot.plane, spot.plane + 1)
        box = planes, *(slice(at - self.reach, at + self.reach + 1) for at in middle)
        return box, shape, widened > _FOOT * shape[self.reach, self.reach]

    def _variance(self, channel: int, level: Numbers) -> Numbers:
        model = self.plan.noise.channel(channel)
        field = model.field_at(*(np.linspace(0, 1, length) for length in level.shape[-2:]))
        return np.asarray(model.variance(level) * field)

    def _with_photon_noise(self, channel: int, light: Numbers, rng: np.random.Generator) -> Numbers:
        model, level, lit = self.plan.noise.channel(channel), self.result[channel], light != 0
        growth = (self._variance(channel, level + light) - self._variance(channel, level))[lit]
        photons = light[lit] ** 2 / np.maximum(growth, light[lit] ** 2 / _MOST_PHOTONS + 1e-300)
        noise = np.zeros(light.shape)
        noise[lit] = light[lit] * (rng.poisson(photons) / np.maximum(photons, 1e-300) - 1)
        if model.is_correlated:
            plane = light.shape[1], light.shape[2]
            colour = np.sqrt(resampled(model.power(), plane))
            noise = np.fft.irfft2(np.fft.rfft2(noise) * colour, plane)
        return np.asarray(light + noise)


def _with_gain(model: NoiseModel, raw: NDArray[Any], result: Numbers) -> NoiseModel:
    """Give an empty field the gain that spots would show. Only the skew of its noise tells it."""
    if model.gain or not model.read_noise or not raw.size or np.mean(raw == raw.min()) > _PILED:
        return model
    noise = (raw - result) / model.read_noise
    noise = noise[abs(noise) < 6]
    skew = float(np.mean((noise - noise.mean()) ** 3)) if noise.size else 0.0
    if skew**2 * noise.size < 6 * _SURE**2 or skew < 0:
        return model
    return replace(model, gain=skew * model.read_noise, black_level=float(np.median(result)))


def _stuck(raw: NDArray[Any], model: NoiseModel) -> NDArray[np.bool_]:
    """Mark salt and pepper, which no light changes."""
    ends = model.value_range or (np.nanmin(raw), np.nanmax(raw))
    rates = model.pepper, model.salt
    return np.isin(raw, [end for end, rate in zip(ends, rates, strict=True) if rate])

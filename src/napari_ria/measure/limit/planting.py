"""Planting spots of known light into a part of an image, and measuring what a result keeps."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ...arrays.repeats import Repeats
from ...noise.model import NoiseModel
from ...noise.no_data import find_data
from ...progress import Progress
from ..inputs import coloured, field_of
from ..parts import Part
from ..photometry import Numbers, salt_and_pepper

# A spot's light is summed where it has this share of its peak, and one pixel further out.
_FOOT = 0.1
# Spots lie this many of their widths apart, and no closer than two patches.
_APART, _LEAST_APART = 13.0, 18
# In a stack, a place gets at most one spot in this many planes.
_PLANES_APART = 6
# A place is taken if the specimen's own detail there is this many times the noise, unless it
# is in this calmest share of the image.
_TAKEN, _CALMEST = 1.5, 0.4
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
    """Where a spot lies, and its peak above the ground. It shows in one plane."""

    y: float
    x: float
    plane: int = 0
    height: float = 0.0


class Bed:
    """A part of an image and its result, both with the axes (channel, plane, y, x)."""

    def __init__(self, part: Part, width: float, progress: Progress) -> None:
        # Planes that are denoised one by one are laid out as a stack's are.
        layout = part.layout
        if layout.stack is None and layout.outer:
            layout = replace(layout, stack=max(layout.outer, key=layout.shape.__getitem__))
        self._layout = layout
        self.width, self.reach = width, math.ceil(3.5 * width + 1)
        self.part = replace(part, settings=replace(part.settings, dtype="float64"))
        volume = layout.to_volume(part.pixels)
        self._present = find_data(
            volume, None if part.mask is None else layout.to_volume(part.mask)
        )
        for known, sensor in zip(self._present, part.sensors, strict=False):
            known &= ~sensor.unlit
        # Whole numbers stay whole, but get room above the end of their type.
        self.raw = volume if volume.dtype.kind == "f" else volume.astype(np.int64)
        self.result = self.denoised(self.raw, progress)
        self._repeats = Repeats.find(volume, self._present)
        models = [
            _with_gain(part.noise.channel(at), self.raw[at][known], self.result[at][known])
            for at, known in enumerate(self._present)
        ]
        settings = replace(self.part.settings, noise=NoiseModel.of_channels(models))
        self.part = replace(part, settings=settings)
        self._stuck = list(map(salt_and_pepper, self.raw, models))
        self._noise = [self._own_noise(channel) for channel in range(len(models))]

    def denoised(self, volume: np.ndarray, progress: Progress) -> Numbers:
        """Return the result of `volume`, with 0 where there is no data."""
        layout = self._layout
        slices = 1 if layout.depth is None else layout.shape[layout.depth]
        result = self.part.denoise(layout.from_volume(volume, slices), progress)
        return np.where(self._present, layout.to_volume(result), 0)

    def deviations(self, channel: int) -> Numbers:
        """Return the noise at each place of the plane, in the mean plane."""
        return np.sqrt(self._variance(channel, self.result[channel].mean(axis=0)))

    def free_places(self, channel: int) -> NDArray[np.bool_]:
        """Mark where a spot would lie on data that are neither saturated nor full of detail."""
        ground, model = self.result[channel].mean(axis=0), self.part.noise.channel(channel)
        detail = np.square(ground - ndimage.gaussian_filter(ground, 2.5 * self.width))
        noise = self.deviations(channel)
        detail = np.sqrt(ndimage.gaussian_filter(detail, 1.5 * self.width)) / (noise + 1e-300)
        raw = self.raw[channel]
        bright_end = (model.value_range or (-np.inf, np.inf))[model.gain >= 0]
        at_end = (raw == bright_end).mean(axis=0) - (model.salt, model.pepper)[model.gain < 0]
        usable = self._present[channel].all(axis=0) & (ndimage.uniform_filter(at_end, 7) < 0.25)
        # Scattered gaps are no obstacle.
        gaps = ndimage.uniform_filter(1.0 - usable, 2 * self.reach + 1, mode="constant", cval=1)
        if not (usable := gaps < 0.05).any():
            return np.asarray(usable)
        return np.asarray(usable & (detail <= max(_TAKEN, np.quantile(detail[usable], _CALMEST))))

    def sites(self, free: NDArray[np.bool_], rng: np.random.Generator) -> list[Spot]:
        """Return a `free` place near each knot of a grid, where there is one, in random order.

        What is drawn does not depend on `free`, so that other settings meet much the same places.
        """
        apart, planes = max(_APART * self.width, _LEAST_APART), np.arange(self.raw.shape[1])
        runs = len(planes) if self.part.layout.stack is None else len(planes) // _PLANES_APART
        knots = [
            (rng.choice(run), *knot)
            for run in np.array_split(planes, max(runs, 1))
            for knot in self._grid(apart, rng)
        ]
        low, high, found = self.reach, np.subtract(free.shape, self.reach + 1), []
        for plane, *knot in rng.permutation(knots):
            tries = (knot + rng.uniform(-apart / 8, apart / 8, (_TRIES, 2))).clip(low, high)
            places = [(y, x) for y, x in tries.tolist() if free[round(y), round(x)]]
            found += [Spot(y, x, int(plane)) for y, x in places[:1]]
        return found

    def _grid(self, apart: float, rng: np.random.Generator) -> Iterator[tuple[float, ...]]:
        along = []
        for length in self.raw.shape[2:]:
            room = length - 1 - 2 * self.reach
            count = int(room // apart) + 1 if room >= 0 else 0
            start = self.reach + rng.uniform(0, max(room - (count - 1) * apart, 0))
            along.append(start + apart * np.arange(count))
        return product(*along)

    def plant(
        self, spots: list[list[Spot]], rng: np.random.Generator
    ) -> tuple[np.ndarray, Numbers]:
        """Return the part with the `spots` of each channel, and the light that each pixel got."""
        planted, light = self.raw.copy(), np.zeros(self.raw.shape)
        for channel, own in enumerate(spots):
            if not own:
                continue
            model, expected = self.part.noise.channel(channel), np.zeros(self.raw.shape[1:])
            for spot in own:
                box, shape, _ = self._shape(spot)
                expected[box] += spot.height * shape
            response = self.part.sensors[channel].response if self.part.sensors else 1.0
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
        return float(values[box][foot].sum() / (spot.height * shape[foot].sum()))

    def luck_of(self, channel: int, spot: Spot) -> float:
        """Return the height that the image's own noise adds to a spot, which is 0 on average."""
        box, shape, _ = self._shape(spot)
        # With its mean taken off, the shape does not see the bias of a clipped image.
        weights, noise = shape - shape.mean(), self._noise[channel][box]
        return float(np.sum(noise * weights) / np.vdot(weights, weights))

    def _own_noise(self, channel: int) -> Numbers:
        ground, model = self.result[channel], self.part.noise.channel(channel)
        noise, counts = self.raw[channel] - ground, self._present[channel] & ~self._stuck[channel]
        return np.where(counts & (abs(noise) < _OUTLIER * model.deviation(ground)), noise, 0)

    def _shape(self, spot: Spot) -> tuple[tuple[int, slice, slice], Numbers, NDArray[np.bool_]]:
        """Return where a spot lies, its values for a height of 1, and its foot."""
        middle = round(spot.y), round(spot.x)
        steps = np.arange(-self.reach, self.reach + 1)
        offsets = np.subtract(middle, (spot.y, spot.x))[:, None]
        # The second profiles are the first, moved a pixel outwards.
        profiles = np.stack([steps + offsets, steps - np.sign(steps) + offsets])
        shape, widened = (y[:, None] * x for y, x in np.exp(-((profiles / self.width) ** 2) / 2))
        rows, columns = (slice(at - self.reach, at + self.reach + 1) for at in middle)
        return (spot.plane, rows, columns), shape, widened > _FOOT * shape[self.reach, self.reach]

    def _variance(self, channel: int, level: Numbers) -> Numbers:
        model = self.part.noise.channel(channel)
        return np.asarray(model.variance(level) * field_of(model, level.shape[-2:]))

    def _with_photon_noise(self, channel: int, light: Numbers, rng: np.random.Generator) -> Numbers:
        model, level, lit = self.part.noise.channel(channel), self.result[channel], light != 0
        growth = (self._variance(channel, level + light) - self._variance(channel, level))[lit]
        photons = light[lit] ** 2 / np.maximum(growth, light[lit] ** 2 / _MOST_PHOTONS + 1e-300)
        noise = np.zeros(light.shape)
        noise[lit] = light[lit] * (rng.poisson(photons) / np.maximum(photons, 1e-300) - 1)
        return np.asarray(light + coloured(noise, model))


def _with_gain(model: NoiseModel, raw: np.ndarray, result: Numbers) -> NoiseModel:
    """Give an empty field the gain that spots would show. Only the skew of its noise tells it."""
    if model.gain or not model.read_noise or not raw.size or np.mean(raw == raw.min()) > _PILED:
        return model
    noise = (raw - result) / model.read_noise
    noise = noise[abs(noise) < 6]
    skew = float(np.mean((noise - noise.mean()) ** 3)) if noise.size else 0.0
    if skew**2 * noise.size < 6 * _SURE**2 or skew < 0:
        return model
    return replace(model, gain=skew * model.read_noise, black_level=float(np.median(result)))

"""The height from which a spot keeps its light, measured by planting spots into the image."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...arrays.plan import Plan, plan_for
from ...arrays.tiles import ALIGNMENT, tiles_of
from ...checks import check_number
from ...image import Image, aligned_with
from ...noise.no_data import find_data
from ...progress import Progress, part_of
from ...settings import Settings
from ...slices import Region, shape_of
from .limits import KEPT, DetectionLimit, Picture, curve_of
from .parts import plan_within
from .planting import Bed, Spot

#: The standard deviation of a spot, in pixels, of a microscope that samples as it should.
SPOT_WIDTH = 1.3

# A frame's part is denoised five times, which is as much as 1.6 frames of 512×512 pixels.
_VALUES, _ROUNDS, _MOST_ROUNDS = 288**2, 4, 8
_LEAST_SIDE = 160
# A stack's part needs all the planes of a window. Flashes get the first rounds to themselves, since
# many of them change how the lasting spots are treated.
_STACK_VALUES, _LEAST_STACK_SIDE = 130_000, 72
_STACK_ROUNDS, _FLASH_ROUNDS = 5, 2
_FEWEST_SITES = 9
# The first round spans these ratios of a whole spot to the noise, and the others these multiples
# of the limit so far.
_WIDE, _NEAR, _LAST = (1.5, 80.0), (0.55, 1.6), (0.25, 2.0)
# A spot under this ratio to the noise cannot be told from it.
_SEEN = 3.0


def detection_limit(
    image: Any,
    *,
    spot_width: float = SPOT_WIDTH,
    mask: Any = None,
    dark: Any = None,
    flat: Any = None,
    region: tuple[slice, ...] | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> DetectionLimit:
    """Measure how high a spot must be to keep 90% of its light when `image` is denoised.

    Spots of known light, with their own photon noise, are planted into a copy of a part of the
    image. That is denoised with and without them, and the two results are compared.

    Parameters
    ----------
    image, mask, dark, flat, progress, **options
        As for `denoise`. The `seed` also chooses the spots.
    spot_width
        The standard deviation of the Gaussian spots, in pixels. It is their full width at half
        maximum over 2.355.
    region
        The spots are planted within this part, and by default in the middle of the image.

    Examples
    --------
    >>> photons = np.random.default_rng(0).poisson(10, (192, 192))
    >>> 7 < detection_limit(photons).peak < 20
    True
    """
    source, settings, spot_width = Image.of(image), Settings(**options), check_width(spot_width)
    plan = plan_for(source, settings, aligned_with(image, mask), dark, flat, check=False)
    return limit_of(source, plan, spot_width, region, progress)


def check_width(spot_width: Any) -> float:
    """Return a width that spots can be planted with, or refuse it."""
    return check_number("spot_width", spot_width, 0.3, 10)


def limit_of(
    image: Image,
    plan: Plan,
    width: float = SPOT_WIDTH,
    region: Region | None = None,
    progress: Progress | None = None,
) -> DetectionLimit:
    """Measure the limit of an image whose axes and noise are settled."""
    layout, report = plan.layout, part_of(progress, 0, 1)
    part = _part_of(image, plan, layout.check_region(region), width)
    planes = math.prod(shape_of(part)[axis] for axis in layout.outer)
    area = math.prod(shape_of(part)[axis] for axis in (layout.y, layout.x))
    rounds = (
        _STACK_ROUNDS if planes > 1 else int(np.clip(5 * _VALUES / area - 1, _ROUNDS, _MOST_ROUNDS))
    )
    steps = [part_of(report, at / (rounds + 1), 1 / (rounds + 1)) for at in range(rounds + 1)]
    bed = Bed(np.asarray(image.pixels[part]), plan_within(plan, part), width, steps[0])
    rng = np.random.default_rng(plan.settings.seed)
    channels = [_Channel(bed, index, rng) for index in range(layout.channels)]
    for done, step in enumerate(steps[1:] if any(not one.reason for one in channels) else ()):
        spots = [
            one.flashes(rng)
            if planes > 1 and done < _FLASH_ROUNDS
            else one.spots(rng, step is steps[-1])
            for one in channels
        ]
        planted, light = bed.plant(spots, rng)
        result = bed.denoised(planted, step)
        for index, one in enumerate(channels):
            one.note(spots[index], planted[index], light[index], result[index])
    report(1.0)
    limits = tuple(one.limit() for one in channels)
    highest = max(limits, key=lambda one: one.peak or 0)
    return replace(highest, channels=limits) if len(limits) > 1 else highest


def _part_of(image: Image, plan: Plan, region: Region, width: float) -> Region:
    """Return a part of `region`: its middle, unless another holds more data."""
    layout, plane = plan.layout, (plan.layout.y, plan.layout.x)
    box = [slice(at := (span.start + span.stop) // 2, at + 1) for span in region]
    window = tiles_of(layout, plan.settings, tuple(box))[0].padded
    box = [window[a] if a in (layout.stack, layout.depth) else one for a, one in enumerate(box)]
    if layout.channel is not None:
        box[layout.channel] = region[layout.channel]
    planes, wider = math.prod(shape_of(box)) // layout.channels, max(width / SPOT_WIDTH, 1)
    values, least = (_STACK_VALUES, _LEAST_STACK_SIDE) if planes > 1 else (_VALUES, _LEAST_SIDE)
    side = max(math.sqrt(values / planes / layout.channels), least * wider)
    lengths = [shape_of(region)[axis] for axis in plane]
    # What a narrow image lacks along one axis, it makes up along the other.
    sides = [min(own, int(side**2 / min(side, other))) for own, other in (lengths, lengths[::-1])]
    shares = {}
    for place in ((2, 2), (1, 1), (1, 3), (3, 1), (3, 3), (0, 0), (0, 4), (4, 0), (4, 4)):
        for axis, length, own, quarter in zip(plane, lengths, sides, place, strict=True):
            start = region[axis].start + (length - own) * quarter // 4 // ALIGNMENT * ALIGNMENT
            box[axis] = slice(start, start + own)
        first = tuple(
            slice(s.start, s.start + 1) if a in layout.outer else s for a, s in enumerate(box)
        )
        mask = None if plan.mask is None else layout.to_volume(np.asarray(plan.mask[first]))
        share = float(find_data(layout.to_volume(np.asarray(image.pixels[first])), mask).mean())
        shares[share] = tuple(box)
        if share > 0.8:
            break
    return shares[max(shares)]


@dataclass
class _Series:
    """The spots of one kind that were planted so far; `unit` is as high as they are noisy."""

    unit: float
    trials: list[tuple[float, float]] = field(default_factory=list)

    def heights(self, count: int, is_last: bool) -> list[float]:
        low, high = np.multiply(_WIDE, self.unit)
        if self.trials:
            heights, _, peak = curve_of(self.trials)
            span = np.multiply(_LAST if is_last else _NEAR, max(peak or 0, _SEEN * self.unit))
            low, high = span if peak else (heights[-1] / 2, heights[-1] * 4)
        return list(np.geomspace(low, high, count).tolist())

    def limit(self, width: float, noise: float) -> DetectionLimit:
        heights, kept, peak = curve_of(self.trials)
        # In dense texture little is smoothed, and even spots that cannot be seen keep their light.
        peak = peak and max(peak, _SEEN * self.unit)
        reason = "" if peak else f"even the brightest spots of this width keep under {KEPT:.0%}"
        return DetectionLimit(peak, width, heights, kept, noise, reason)


class _Channel:
    """The search for one channel's limits; `reason` says why there can be none."""

    def __init__(self, bed: Bed, index: int, rng: np.random.Generator) -> None:
        self._bed, self._index, self._planes = bed, index, bed.raw.shape[1]
        self._free, model = bed.free_places(index), bed.plan.noise.channel(index)
        self._picture: Picture | None = None
        self.reason, self._noise = "", 0.0
        if not (model.read_noise or model.gain):
            self.reason = "the image shows no Gaussian or photon noise"
        elif len(bed.sites(np.ones_like(self._free), rng)) < _FEWEST_SITES:
            self.reason = f"the image is too small to plant {_FEWEST_SITES} spots into"
        elif len(bed.sites(self._free, rng)) < _FEWEST_SITES:
            self.reason = "the image is too crowded, saturated or masked to plant spots into"
        else:
            self._noise = float(np.median(bed.deviations(index)[self._free]))
        unit = self._noise / (bed.width * math.sqrt(math.pi))
        self._lasting, self._flashes = _Series(unit / math.sqrt(self._planes)), _Series(unit)

    def spots(self, rng: np.random.Generator, is_last: bool) -> list[Spot]:
        sites = [] if self.reason else self._bed.sites(self._free, rng)
        heights = self._lasting.heights(len(sites), is_last) if sites else []
        # The last round is shown, and its spots rise from left to right.
        pairs = zip(
            sorted(sites, key=lambda site: site.x),
            heights if is_last else rng.permutation(heights).tolist(),
            strict=True,
        )
        return [replace(site, height=height) for site, height in pairs]

    def flashes(self, rng: np.random.Generator) -> list[Spot]:
        # Each place flashes in a few planes that lie far apart.
        times, planes = max(min(self._planes // 12, 3), 1), self._planes
        places = [
            replace(site, plane=(first + at * planes // times) % planes)
            for site in ([] if self.reason else self._bed.sites(self._free, rng))
            for first in [int(rng.integers(planes))]
            for at in range(times)
        ]
        heights = rng.permutation(self._flashes.heights(len(places), False) if places else [])
        return [replace(one, height=h) for one, h in zip(places, heights.tolist(), strict=True)]

    def note(self, spots: list[Spot], planted: Any, light: Any, result: Any) -> None:
        bed, lost = self._bed, light - (result - self._bed.result[self._index])
        sign = -1 if bed.plan.noise.channel(self._index).gain < 0 else 1
        for spot in spots:
            series = self._lasting if spot.plane is None else self._flashes
            # A spot that is kept brings the noise under it along. Taking that off leaves the mean
            # as it is and lessens the scatter (a control variate).
            is_seen = spot.height > _SEEN * series.unit
            luck = is_seen * bed.luck_of(self._index, spot) / spot.height
            series.trials.append((spot.height, 1 - sign * (bed.share_of(lost, spot) + luck)))
        if lasting := [(one.y, one.x, one.height) for one in spots if one.plane is None]:
            middle = self._planes // 2
            self._picture = Picture(
                planted[middle].copy(), result[middle].copy(), np.array(lasting)
            )

    def limit(self) -> DetectionLimit:
        if self.reason:
            return DetectionLimit(None, self._bed.width, reason=self.reason)
        width, noise = self._bed.width, self._noise
        flashes = self._flashes.limit(width, noise) if len(self._flashes.trials) > 1 else None
        return replace(self._lasting.limit(width, noise), flashes=flashes, picture=self._picture)

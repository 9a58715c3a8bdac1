"""The brightness from which a spot keeps its light, measured by planting spots into the image."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays.plan import Plan
from ...arrays.tiles import ALIGNMENT, tiles_of
from ...checks import Pixels, check_number
from ...image import Image, aligned_with
from ...noise.no_data import find_data
from ...progress import Progress, part_of
from ...result import Result
from ...settings import Settings
from ...slices import Region, middle, shape_of
from ..parts import Part, Settled
from .limits import KEPT, DetectionLimit, curve_of
from .planting import Bed, Numbers, Spot

#: The standard deviation of a spot, in pixels, of a microscope that samples as it should.
SPOT_WIDTH = 1.3

# A frame's part is denoised five times, which is as much as 1.6 frames of 512×512 pixels.
_VALUES, _LEAST_SIDE = 288**2, 160
# A stack's part needs all the planes of a window.
_STACK_VALUES, _LEAST_STACK_SIDE = 130_000, 72
# Rounds go on until about this many spots were planted.
_SPOTS, _FEWEST_ROUNDS, _MOST_ROUNDS = 900, 3, 8
_FEWEST_SITES = 9
# In a stack, a place gets one spot in this many planes. Denser spots would help each other.
_PLANES_APART = 6
# The first round spans these ratios of a whole spot to the noise, and the others these multiples
# of the limit so far.
_WIDE, _NEAR, _LAST = (1.5, 80.0), (0.55, 1.6), (0.25, 2.0)
# A spot under this ratio to the noise cannot be told from it.
_SEEN = 3.0


def detection_limit(
    image: Pixels | Image,
    *,
    spot_width: float = SPOT_WIDTH,
    mask: Pixels | None = None,
    dark: Pixels | Image | None = None,
    flat: Pixels | Image | None = None,
    region: Region | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> DetectionLimit:
    """Measure how bright a spot must be to keep 90% of its light when `image` is denoised.

    Spots of known light, with their own photon noise, are planted into a copy of a part of the
    image. That is denoised with and without them, and the two results are compared. In a stack,
    each spot shows in one plane only, so that the limit holds for brief and moving signals too.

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
    source, settings, width = Image.of(image), Settings(**options), check_width(spot_width)
    mask = aligned_with(image, mask)
    plan = Plan.of(source, settings, mask=mask, dark=dark, flat=flat, check=False)
    return _limit_of(source, plan, width, region, progress)


def limit_in(
    result: Result, spot_width: float = SPOT_WIDTH, progress: Progress | None = None
) -> DetectionLimit:
    """Measure the detection limit of a result."""
    return _limit_of(result.source, result, check_width(spot_width), result.region, progress)


def check_width(spot_width: object) -> float:
    """Return a width that spots can be planted with, or refuse it."""
    return check_number("spot_width", spot_width, 0.3, 10)


def _limit_of(
    image: Image, how: Settled, width: float, region: Region | None, progress: Progress | None
) -> DetectionLimit:
    part = Part.of(image, how, _best_part(image, how, how.layout.check_region(region), width))
    first = 1 / (_MOST_ROUNDS + 1)
    bed = Bed(part, width, part_of(progress, 0, first))
    rng = np.random.default_rng(how.settings.seed)
    searches = [_Search(bed, channel, rng) for channel in range(part.layout.channels)]
    room = sum(one.room for one in searches if not one.reason)
    rounds = room and min(max(round(_SPOTS / room), _FEWEST_ROUNDS), _MOST_ROUNDS)
    for done in range(rounds):
        spots = [one.spots(rng, is_last=done == rounds - 1) for one in searches]
        planted, light = bed.plant(spots, rng)
        share = (1 - first) / rounds
        result = bed.denoised(planted, part_of(progress, first + done * share, share))
        for search, own, lost in zip(searches, spots, light - (result - bed.result), strict=True):
            search.note(own, lost)
    part_of(progress, 0, 1)(1.0)
    return DetectionLimit.of_channels([one.limit() for one in searches])


def _best_part(image: Image, how: Settled, region: Region, width: float) -> Region:
    """Return a part of `region`: its middle, unless another holds more data."""
    layout, plane = how.layout, (how.layout.y, how.layout.x)
    box = [slice(at := (span.start + span.stop) // 2, at + 1) for span in region]
    window = tiles_of(layout, how.settings, tuple(box))[0].padded
    box = [window[a] if a in (layout.stack, layout.depth) else one for a, one in enumerate(box)]
    if layout.channel is not None:
        box[layout.channel] = region[layout.channel]
    if layout.stack is None and layout.outer:
        # Small planes that are denoised one by one make up the area together.
        area = layout.channels * math.prod(shape_of(region)[axis] for axis in plane)
        along = max(layout.outer, key=shape_of(region).__getitem__)
        box[along] = middle(region[along], max(_VALUES // area, 1))
    planes, wider = math.prod(shape_of(box)) // layout.channels, max(width / SPOT_WIDTH, 1)
    values, least = (
        (_STACK_VALUES, _LEAST_STACK_SIDE) if layout.stack is not None else (_VALUES, _LEAST_SIDE)
    )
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
        mask = None if how.mask is None else layout.to_volume(np.asarray(how.mask[first]))
        share = float(find_data(layout.to_volume(np.asarray(image.pixels[first])), mask).mean())
        shares[share] = tuple(box)
        if share > 0.8:
            break
    return shares[max(shares)]


class _Search:
    """The search for one channel's limit.

    Attributes
    ----------
    room
        The number of spots that fit into one round.
    reason
        Why there can be no limit, if so.
    """

    def __init__(self, bed: Bed, channel: int, rng: np.random.Generator) -> None:
        self._bed, self._channel, self._free = bed, channel, bed.free_places(channel)
        #: The height of each spot so far, and the share of its light that it kept.
        self._trials: list[tuple[float, float]] = []
        self.room, self.reason, self._noise = len(self._sites(self._free, rng)), "", 0.0
        model = bed.part.noise.channel(channel)
        if not (model.read_noise or model.gain):
            self.reason = "the image shows no Gaussian or photon noise"
        elif len(self._sites(np.ones_like(self._free), rng)) < _FEWEST_SITES:
            self.reason = f"the image is too small to plant {_FEWEST_SITES} spots into"
        elif self.room < _FEWEST_SITES:
            self.reason = "the image is too saturated or masked to plant spots into"
        else:
            self._noise = float(np.median(bed.deviations(channel)[self._free]))
        # The noise of a spot's height, as a matched filter measures it.
        self._unit = self._noise / (bed.width * math.sqrt(math.pi))

    def spots(self, rng: np.random.Generator, is_last: bool) -> list[Spot]:
        """Return the next round's spots, whose heights lie around the limit so far."""
        if self.reason:
            return []
        low, high = np.multiply(_WIDE, self._unit)
        if self._trials:
            tried, _, peak = curve_of(self._trials)
            span = np.multiply(_LAST if is_last else _NEAR, max(peak or 0, _SEEN * self._unit))
            low, high = span if peak else (tried[-1] / 2, tried[-1] * 4)
        sites = self._sites(self._free, rng)
        heights = rng.permutation(np.geomspace(low, high, len(sites))).tolist()
        return [replace(site, height=height) for site, height in zip(sites, heights, strict=True)]

    def note(self, spots: list[Spot], lost: Numbers) -> None:
        """Take note of the light that the result has `lost` of these spots."""
        bed = self._bed
        sign = -1 if bed.part.noise.channel(self._channel).gain < 0 else 1
        for spot in spots:
            # A spot that is kept brings the noise under it along. Taking that off leaves the mean
            # as it is and lessens the scatter (a control variate).
            is_seen = spot.height > _SEEN * self._unit
            luck = is_seen * bed.luck_of(self._channel, spot) / spot.height
            self._trials.append((spot.height, 1 - sign * (bed.share_of(lost, spot) + luck)))

    def limit(self) -> DetectionLimit:
        """Return the limit that the spots so far show."""
        width, is_stack = self._bed.width, self._bed.part.layout.stack is not None
        if self.reason:
            return DetectionLimit(None, width, reason=self.reason, in_stack=is_stack)
        heights, kept, peak = curve_of(self._trials)
        # In dense texture little is smoothed, and even spots that cannot be seen keep their light.
        peak = peak and max(peak, _SEEN * self._unit)
        reason = "" if peak else f"even the brightest spots of this width keep under {KEPT:.0%}"
        return DetectionLimit(peak, width, heights, kept, self._noise, reason, is_stack)

    def _sites(self, free: np.ndarray, rng: np.random.Generator) -> list[Spot]:
        """Return places all over the plane, anew for each run of planes."""
        planes = np.arange(self._bed.raw.shape[1])
        apart = 1 if self._bed.part.layout.stack is None else _PLANES_APART
        return [
            replace(site, plane=int(rng.choice(run)))
            for run in np.array_split(planes, max(len(planes) // apart, 1))
            for site in self._bed.sites(free, rng)
        ]

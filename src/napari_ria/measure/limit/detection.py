"""The brightness from which a spot keeps its light, measured by planting spots into the image."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays.tiles import ALIGNMENT, tiles_of
from ...checks import Pixels, check_number
from ...image import Image, aligned_with
from ...noise.no_data import find_data
from ...pipeline import run
from ...progress import Progress, part_of
from ...result import Result
from ...settings import Settings
from ...slices import Region, middle, shape_of
from ..parts import Part
from ..photometry import Numbers
from .limits import KEPT, DetectionLimit, curve_of
from .planting import Bed, Spot

#: The standard deviation of a spot, in pixels, of a microscope that samples as it should.
SPOT_WIDTH = 1.3

# A frame's part is denoised five times, which is as much as 1.6 frames of 512×512 pixels.
_VALUES, _LEAST_SIDE = 288**2, 160
# A stack's part needs all the planes of a window.
_STACK_VALUES, _LEAST_STACK_SIDE = 130_000, 72
# Rounds go on until about this many spots were planted.
_SPOTS, _FEWEST_ROUNDS, _MOST_ROUNDS = 900, 3, 9
_FEWEST_SITES = 9
# Many spots in a stack help each other to be kept, so their limit is only a start. Those within
# the first multiples of it are forgotten, and each further round plants a few within the second.
_HELPED, _LONE = (0.5, 2.2), (0.75, 1.3)
_FEW_SPOTS, _PLANES_PER_SPOT = 4, 12
# The first round spans these ratios of a whole spot to the noise, and the others these multiples
# of the limit so far.
_WIDE, _NEAR, _LAST = (1.5, 80.0), (0.55, 1.6), (0.25, 2.0)
# A movie's limit is the highest of those at its own strength and at any of these below it.
_STRENGTHS = (1.0, 1.5, 2.0, 3.0)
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
    few spots are planted at a time, and each shows in one plane only. The limit then holds for
    lone, brief and moving signals too.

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
    # The spots need the noise model and no result, so the image stands in for that.
    made = run(source, settings, mask=mask, dark=dark, flat=flat, check=False, result=source.pixels)
    return limit_in(replace(made, region=made.layout.check_region(region)), width, progress)


def limit_in(
    result: Result, spot_width: float = SPOT_WIDTH, progress: Progress | None = None
) -> DetectionLimit:
    """Measure the detection limit of a result."""
    width, settings = check_width(spot_width), result.settings
    part = Part.of(result, _best_part(result, width))
    # A low strength gives back a known share, so all low strengths meet the very same spots.
    strengths = [1.0 if settings.grain_kept else settings.strength]
    if part.layout.has_traces:
        # In a movie, a brief spot can stand out better from a smoother fit. The limit is never
        # stated lower for that.
        strengths += [one for one in _STRENGTHS if one < settings.strength]
    found = []
    for at, strength in enumerate(strengths):
        own = replace(part, settings=replace(part.settings, strength=strength))
        searches = _search(own, width, part_of(progress, at / len(strengths), 1 / len(strengths)))
        found.append([one.limit(settings.grain_kept) for one in searches])
    return DetectionLimit.of_channels(
        [max(some, key=lambda one: one.peak or math.inf) for some in zip(*found, strict=True)]
    )


def check_width(spot_width: object) -> float:
    """Return a width that spots can be planted with, or refuse it."""
    return check_number("spot_width", spot_width, 0.3, 10)


def _search(part: Part, width: float, progress: Progress) -> "list[_Search]":
    """Plant spots round by round, and return what each channel kept of them."""
    first = 1 / (_MOST_ROUNDS + 1)
    bed = Bed(part, width, part_of(progress, 0, first))
    rng = np.random.default_rng(part.settings.seed)
    searches = [_Search(bed, channel, rng) for channel in range(part.layout.channels)]
    room = sum(one.room for one in searches if not one.reason)
    rounds = room and min(max(round(_SPOTS / room), _FEWEST_ROUNDS), _MOST_ROUNDS)
    if room and part.layout.stack is not None:
        rounds = _MOST_ROUNDS
    for done in range(rounds):
        spots = [one.spots(rng, is_last=done == rounds - 1) for one in searches]
        planted, light = bed.plant(spots, rng.spawn(1)[0])
        share = (1 - first) / rounds
        result = bed.denoised(planted, part_of(progress, first + done * share, share))
        for search, own, lost in zip(searches, spots, light - (result - bed.result), strict=True):
            search.note(own, lost)
    progress(1.0)
    return searches


def _best_part(how: Result, width: float) -> Region:
    """Return a part of a result: its middle, unless another holds more data."""
    image, region = how.source, how.region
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
        self._in_stack, self._are_lone = bed.part.layout.stack is not None, False
        self.room, self.reason, self._noise = len(bed.sites(self._free, rng)), "", 0.0
        model = bed.part.noise.channel(channel)
        if not (model.read_noise or model.gain):
            self.reason = "the image shows no Gaussian or photon noise"
        elif len(bed.sites(np.ones_like(self._free), rng)) < _FEWEST_SITES:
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
        sites, (low, high) = self._bed.sites(self._free, rng), self._span(is_last)
        if self._are_lone:
            del sites[max(_FEW_SPOTS, self._bed.raw.shape[1] // _PLANES_PER_SPOT) :]
        heights = np.geomspace(low, high, len(sites)).tolist()
        return [replace(site, height=height) for site, height in zip(sites, heights, strict=True)]

    def _span(self, is_last: bool) -> Numbers:
        """Return the lowest and the highest spot of the next round."""
        if not self._trials:
            return np.multiply(_WIDE, self._unit)
        tried, _, peak = curve_of(self._trials)
        if peak is None:
            return np.multiply((0.5, 4), tried[-1])
        peak = max(peak, _SEEN * self._unit)
        if self._in_stack and not self._are_lone:
            low, high = np.multiply(_HELPED, peak)
            self._trials = [one for one in self._trials if not low < one[0] < high]
            self._are_lone = True
        return np.multiply(_LONE if self._in_stack else _LAST if is_last else _NEAR, peak)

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

    def limit(self, given_back: float) -> DetectionLimit:
        """Return the limit, if this share of the light that the spots lost is `given_back`."""
        width, is_stack = self._bed.width, self._in_stack
        if self.reason:
            return DetectionLimit(None, width, reason=self.reason, in_stack=is_stack)
        heights, kept, peak = curve_of(self._trials, given_back)
        # In dense texture little is smoothed, and even spots that cannot be seen keep their light.
        peak = peak and max(peak, _SEEN * self._unit)
        reason = "" if peak else f"even the brightest spots of this width keep under {KEPT:.0%}"
        return DetectionLimit(peak, width, heights, kept, self._noise, reason, is_stack)

"""The last check: a result against its input, with no use of the noise model.

It asks how much light was removed or added, and how much noise is left at each scale.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...kernels.functions import Floats
from ..grain import bands_of
from ..impulses.origin import weigh_spikes
from ..impulses.salt_and_pepper import Mask
from ..sample import Sample
from . import messages

# A change of this share of the light above black is real.
_REAL_SHARE = 0.03
# Evidence of this many standard errors raises a doubt; a skirt is rarely there by chance.
_DOUBTFUL, _DOUBTFUL_SKIRT = 3.5, 2.5
# A removed pixel lost this many times what the others did, and over half of its light.
_FAR = 5.0
# Salt and pepper take at least this share of the pixels.
_PILED = 1e-3
# Pepper can be told from darkness where the image is this many deviations above it.
_ABOVE = 2.5
# Noise is plain to see from this share of the image's contrast on, and stays if this much is left.
_VISIBLE = 0.008
_STAYS = 0.8
# It was found if the steps between neighbours are under this multiple of those that were removed.
_FOUND = 1.25


@dataclass(frozen=True)
class Balance:
    """The change of the light above black as a share of it, and what speaks against the result."""

    light_change: float = 0.0
    warnings: tuple[str, ...] = ()


def balance_of(sample: Sample, result: NDArray[np.number], expects_less_noise: bool) -> Balance:
    """Compare the pieces of one channel with their `result`."""
    present = sample.present
    if not present.any():
        return Balance()
    some = result.ravel()[:: 1 + result.size // 5000][present.ravel()[:: 1 + result.size // 5000]]
    some = (some if some.size else result[present]).astype(float)
    # The darkest level that the result shows stands for black.
    black, top = np.quantile(some, (0.01, 0.99))
    unit = float(top - black) or float(np.ptp(sample.data.astype(float))) or 1.0

    def scaled(values: NDArray[np.number]) -> Floats:
        shifted = np.subtract(values, black, out=np.zeros(values.shape), where=present, dtype=float)
        return np.asarray((shifted / unit).clip(-1e12, 1e12), np.float32)

    before, after = scaled(sample.values), scaled(result)
    light = float(before.sum(dtype=float))
    change = float(after.sum(dtype=float)) / light - 1 if light > 0 else 0.0
    data = sample.data
    low, high = ((sample.values == end) & present for end in (data.min(), data.max()))
    has_salt = np.count_nonzero(high) > _PILED * data.size + 2
    # Salt and pepper lie at the ends of the range, where no specimen would put all of its spots.
    others = present & ~high & ~low if has_salt else present & ~low
    found = [
        _light_removed(
            before, after, present & ~high if has_salt else present, sample.places[:, 1:]
        ),
        "" if has_salt else _light_added(before, after, others, low),
        _noise_left(before, after, present) if expects_less_noise else "",
    ]
    return Balance(change, tuple(filter(None, found)))


def _light_removed(before: Floats, after: Floats, valid: Mask, corners: NDArray[np.intp]) -> str:
    lost = (before - after) * valid
    net, light = float(lost.sum(dtype=float)), float(before.sum(where=valid, dtype=float))
    if not net > _REAL_SHARE * abs(light):
        return ""
    # The pixels that lost most are taken, as far as they account for the loss.
    at = np.flatnonzero(lost > np.maximum(after, 0))
    at = at[np.argsort(-lost.take(at), kind="stable")]
    at = at[np.cumsum(lost.take(at), dtype=float) - lost.take(at) < net]
    heights = np.zeros_like(lost)
    heights.put(at, lost.take(at))
    heights *= heights > _FAR * np.sqrt(np.mean(np.square(lost - heights), where=valid))
    found = weigh_spikes(before, valid, heights, corners)
    is_doubtful = (
        found.skirt > _DOUBTFUL_SKIRT
        or max(found.touching, found.following, found.gathering) > _DOUBTFUL
        or (found.are_alone and found.are_peaked)
    )
    share = min(float(heights.sum(dtype=float)) / max(light, net), found.share)
    return messages.LIGHT_REMOVED.format(share) if is_doubtful and share > _REAL_SHARE else ""


def _light_added(before: Floats, after: Floats, others: Mask, low: Mask) -> str:
    added = after - before
    net = float(added.sum(dtype=float))
    if net <= 0 or not others.any():
        return ""
    bottom = float(before.flat[low.argmax()])
    light = float(np.sum(before - bottom, where=others, dtype=float))
    # The sum of a few dozen photons is itself uncertain by more than a real share.
    if net < max(_REAL_SHARE * light, 2 * np.linalg.norm((before - bottom)[others])):
        return ""
    # The noise may hide within one step of the values' rounding.
    deviation = max(float(added[others].std()), float(before[others].min()) - bottom)
    if np.quantile(after[low], 0.95) - bottom > _ABOVE * deviation:
        return ""
    return messages.LIGHT_ADDED.format(net / light)


def _noise_left(before: Floats, after: Floats, present: Mask) -> str:
    if before.shape[2] < 2:
        return ""
    steps = [np.median(abs(np.diff(one[:, ::8]))) for one in (before, before - after)]
    if steps[0] <= _FOUND * steps[1]:
        return ""
    given = bands_of(before, present)
    if not any(band.is_noise for band in given):
        return ""
    for band, left in zip(given, bands_of(after, present), strict=True):
        if band.is_noise and band.power > _VISIBLE**2 and left.power > _STAYS * band.power:
            return messages.NOISE_LEFT.format(band.width, min(left.power / band.power, 1))
    return ""

"""The last check: a result against its input, with no use of the noise model."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...kernels.functions import Floats
from ..grain import bands_of
from ..impulses.salt_and_pepper import Mask
from ..sample import Sample
from . import messages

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
    left = _noise_left(before, after, present) if expects_less_noise else ""
    return Balance(change, (left,) if left else ())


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

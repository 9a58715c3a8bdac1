"""The ends of the range of values, where noise is clipped and where salt and pepper fall."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from ..kernels.functions import Floats, kernel, subroutine
from ..kernels.matrices import dense
from ..kernels.threads import in_parallel

Numbers = NDArray[np.float64]


def truncated_moments(cut: Numbers) -> tuple[Numbers, Numbers]:
    """Return the mean and the variance of the part of a standard normal above `cut`."""
    mean = np.exp(-0.5 * cut**2) / np.sqrt(2 * np.pi) / ndtr(-cut)
    return mean, 1 + cut * mean - mean**2


# The part of a standard normal above a cut: its share, its mean distance from the cut, and its
# variance. A table is several times faster than the special functions.
_FURTHEST, _STEPS = 8.0, 256
_CUTS = np.linspace(-_FURTHEST, _FURTHEST, int(2 * _FURTHEST * _STEPS) + 1)
_MEANS, _VARIANCES = truncated_moments(_CUTS)
_TAIL = np.array([ndtr(-_CUTS), _MEANS - _CUTS, _VARIANCES], np.float32)
# A pixel with a lower weight is an impulse for sure, and its value no longer matters.
_NO_WEIGHT = 1e-3
# One thread takes about this many pixels of an end at a time.
_PART = 10_000


class RangeEnd:
    """The low end (`sign` -1) or the high end (1) of a tile's range, and the `pixels` at it.

    `clips` says that no value lies beyond it. Clipping begins `half_step` before it, and affects
    noise up to the variance `most_clipped`.
    """

    def __init__(
        self,
        sign: int,
        pixels: NDArray[np.bool_],
        impulse_rate: float,
        clips: bool,
        half_step: float,
        most_clipped: float,
    ) -> None:
        self.sign, self.pixels, self.impulse_rate, self.clips = sign, pixels, impulse_rate, clips
        self._half_step, self._most_clipped = float(half_step), float(most_clipped)
        places = np.flatnonzero(pixels)
        self._parts = np.array_split(places, len(places) // _PART + 1)

    def lost_share(self, distance: Floats, variance: Floats) -> Floats:
        """Return the share of `variance` that is clipped where this end lies at that `distance`."""
        cut = np.clip(self.sign * distance / np.sqrt(variance), -5, 5)
        share, _, spread = _TAIL.take(((cut + _FURTHEST) * _STEPS + 0.5).astype(np.intp), axis=1)
        return np.asarray(np.minimum(self._most_clipped / variance, 1) * share * spread)

    def settle(
        self,
        usable: NDArray[np.bool_],
        values: Floats,
        weight: Floats,
        estimate: Floats,
        spread: Floats,
        noise: Floats | None,
        good_share: float,
    ) -> None:
        """Update the `values` and the `weight` of this end's `usable` pixels, in place.

        The weight becomes the chance that a pixel was clipped and is no impulse, if `estimate` has
        errors with the variance `spread`. The value becomes the one that is expected before
        clipping, unless the variance `noise` is None.
        """
        declips = bool(self.clips) and noise is not None
        given = estimate, spread, spread if noise is None else noise
        estimate, spread, noise = (dense(plane, values.shape).ravel() for plane in given)
        end = float(self.sign), self._half_step, self.impulse_rate / good_share, self._most_clipped
        flat = dense(usable, values.shape, bool).ravel(), values.ravel(), weight.ravel()
        shared = (*flat, estimate, spread, noise, end, declips, _TAIL)
        in_parallel(lambda places: _settle(places, *shared), self._parts)


@kernel
def _settle(
    places: NDArray[np.intp],
    usable: NDArray[np.bool_],
    values: Floats,
    weight: Floats,
    estimate: Floats,
    spread: Floats,
    noise: Floats,
    end: tuple[float, float, float, float],
    declips: bool,
    tail: Floats,
) -> None:
    sign, half_step, odds, most_clipped = end
    for at in places:
        if not usable[at]:
            continue
        distance = sign * (values[at] - estimate[at]) - half_step
        if odds:
            chance = tail[0, _column(distance / np.sqrt(spread[at]))]
            weight[at] = chance / (chance + odds)
        if declips and (weight[at] > _NO_WEIGHT or not odds):
            deviation = np.sqrt(noise[at])
            cut = distance / deviation
            excess = deviation * (tail[1, _column(cut)] + max(-_FURTHEST - cut, 0.0)) - half_step
            values[at] += sign * max(excess, 0.0) * min(most_clipped / noise[at], 1.0) ** 2


@subroutine
def _column(cut: float) -> int:
    # Written so that NaN also lands within the table.
    return int(
        ((min(cut, _FURTHEST) if cut > -_FURTHEST else -_FURTHEST) + _FURTHEST) * _STEPS + 0.5
    )

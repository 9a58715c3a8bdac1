"""Telling salt and pepper from clipping and from zero photons."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from ...kernels.blurs import blur, local_mean
from ...kernels.functions import Floats
from ...kernels.threads import in_parallel
from ..clipping import Numbers, truncated_moments

Mask = NDArray[np.bool_]

# Pixels are classed by the brightness of their neighbours, finely at the extremes, since that is
# where the far end of the range is out of the noise's reach.
_CLASSES = (0.01, 0.03, 0.07, 0.15, 0.3, 0.5, 0.7, 0.85, 0.93, 0.97, 0.99)
_FEWEST_SURVIVORS = 8
# This many pixels fix a rate to a fifth of a percent.
_MOST_PIXELS = 100_000
# Real classes are only roughly Gaussian, so their clipped share is trusted to this part of itself.
_MODEL_ERROR = 0.3
# Evidence counts from this many standard errors.
_SIGNIFICANT = 3.0
# Photon counts vary at least as much as Poisson counts; values whose mean over deviation
# is this much higher are no counts.
_ABOVE_POISSON = 1.4


@dataclass(frozen=True)
class _Rate:
    value: float
    error: float
    most: float

    @property
    def certain(self) -> float:
        return self.value if self.value > _SIGNIFICANT * self.error else 0.0


def salt_and_pepper_rates(
    values: Floats, finite: Mask, at_low: Mask, at_high: Mask, step: float
) -> tuple[float, float]:
    """Return the rates of pepper and of salt.

    An impulse strikes whatever its neighbours are, so its rate is the share of pixels at an end
    where the neighbours lie far from that end. Elsewhere the shape of the surviving values says how
    many more were clipped. The values were rounded to multiples of `step`.
    """
    if max(at_low.sum(), at_high.sum()) < _FEWEST_SURVIVORS:
        return 0.0, 0.0
    inside = finite & ~at_low & ~at_high
    reach = max(inside.mean(), 0.02) ** -0.5
    around = local_mean(values, inside.astype(np.float32), 1.2 * reach, leave_out=True)
    edges = np.quantile(around.ravel()[:: 1 + around.size // 20_000], _CLASSES)
    classes = np.zeros(around.shape, np.uint8)
    for edge in edges.astype(np.float32):
        classes += around > edge

    def evidence(at_end: Mask) -> _Evidence:
        distance = abs(values - values.flat[at_end.argmax()]) - np.float32(step / 2)
        return _Evidence(distance, step, classes, finite, inside, at_end)

    low, high = in_parallel(evidence, (at_low, at_high))
    salt = high.rate(0.0, photons=False).certain
    pepper = low.rate(salt, photons=not salt)
    salt_rate = high.rate(pepper.certain, photons=False)
    return _simplest(pepper, salt_rate), _simplest(salt_rate, pepper)


def _simplest(rate: _Rate, other: _Rate) -> float:
    """Take the other end's rate, if that is far better known and this end does not refute it."""
    vague = rate.error > 2 * other.error
    if other.certain and vague and abs(rate.value - other.value) < _SIGNIFICANT * rate.error:
        return min(other.value, rate.most)
    return rate.certain


class _Evidence:
    """For each class: the share of pixels at one end, and how far the others keep from it."""

    def __init__(
        self,
        distance: Floats,
        step: float,
        classes: NDArray[np.uint8],
        finite: Mask,
        inside: Mask,
        at_end: Mask,
    ) -> None:
        # Pixels among others at this end count for little, which sets saturated areas aside.
        free = (finite & ~at_end).astype(np.float32)
        neighbours = (blur(free, np.ones(3, np.float32)) - free) / 8
        every = 1 + classes.size // _MOST_PIXELS
        arrays: list[NDArray[Any]] = [neighbours, distance, finite, inside, at_end]
        neighbours, distance, finite, inside, at_end = (a.ravel()[::every].copy() for a in arrays)
        weights = neighbours * neighbours * neighbours * finite
        index = classes.ravel()[::every].astype(np.intp)

        def sums(terms: Floats) -> Numbers:
            return np.asarray(np.bincount(index, terms, len(_CLASSES) + 1) + 1e-30, float)

        kept = weights * inside
        total, survivors = sums(weights), sums(kept)
        self.count = total**2 / sums(weights * weights) * (total > 1e-6)
        self.survivors = self.count * survivors / total
        self.share = sums(weights * at_end) / total
        mean = sums(kept * distance) / survivors
        # Survivors that were all rounded to one value are still spread over its step.
        spread = np.maximum(sums(kept * distance * distance) / survivors - mean**2, step**2 / 12)
        self.snr = mean / np.sqrt(np.maximum(spread, 1e-6 * mean**2))
        self.snr[survivors < 1e-6] = 100

    def rate(self, other: float, photons: bool) -> _Rate:
        """Return this end's rate, given the `other` end's; `photons` if zeros may be counts."""
        used = self.count >= _FEWEST_SURVIVORS
        if not used.any() or np.median(self.share[used] * self.count[used]) < 0.5:
            return _Rate(0.0, 0.0, 0.0)
        share, count = self.share[used].clip(1e-9, 1 - 1e-9), self.count[used]
        most = float((share + _SIGNIFICANT * np.sqrt((share + 1 / count) / count)).min())
        snr = self.snr[used]
        wobble = snr / np.sqrt(np.maximum(self.survivors[used], 1))
        clipped = _clipped_share(snr)
        upper, lower = _clipped_share(snr - wobble), _clipped_share(snr + wobble)
        model_error = (
            np.hypot((upper - lower) / 2, _MODEL_ERROR * upper)
            * (1 - other - share)
            / (1 - clipped) ** 2
        )
        rates = (share - (1 - other) * clipped) / (1 - clipped)
        variances = np.median(share) / count + model_error**2
        if photons:
            surely = snr - _SIGNIFICANT * wobble
            variances[surely < _ABOVE_POISSON * _poisson_snr(share)] = 1e6
        value = float(np.average(rates, weights=1 / variances))
        # The classes share their model error, so it does not average out.
        error = max(
            (1 / variances).sum() ** -0.5,
            float(np.average(abs(model_error), weights=1 / variances)) * 0.7,
        )
        return _Rate(min(max(value, 0.0), most, 1 - other), error, most)


def _clipped_share(snr: Numbers) -> Numbers:
    """Return the share of a Gaussian that was cut off, from the rest's mean over its deviation."""
    cuts = np.linspace(1.0, -6.0, 71)
    mean, variance = truncated_moments(cuts)
    return np.asarray(ndtr(np.interp(snr, (mean - cuts) / np.sqrt(variance), cuts)))


def _poisson_snr(zeros: Numbers) -> Numbers:
    """Return the mean over the deviation of the other counts, where this share counts zero."""
    rate = -np.log(zeros)
    mean = rate / (1 - zeros)
    return np.asarray(np.sqrt(mean / np.maximum(1 + rate - mean, 1e-12)))

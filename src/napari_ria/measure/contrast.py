"""Contrast limits for a raw image, for its result, and for a map."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from ..checks import Pixels
from ..noise.ranges import finite_extremes

Limits = tuple[float, float]

# Limits are read from this many planes. Of a longer plane, three windows along each side are read.
_SAMPLED_PLANES = 5
_WHOLE_SIDE, _WINDOW_SIDE = 2048, 384
# Percentiles are taken of at most about this many values.
_SAMPLED_VALUES = 2**18


@dataclass(frozen=True)
class Spans:
    """The extremes of an image and of its result, and the range of all but their rarest values."""

    raw: Limits
    result: Limits
    raw_bulk: Limits
    result_bulk: Limits

    @classmethod
    def of(cls, raw: NDArray[np.number], result: NDArray[np.number]) -> "Spans":
        """Return the spans of these pixels."""
        bulks = _percentiles(_sample(raw), 0.5), _percentiles(_sample(result), 0.05)
        return cls(finite_extremes(raw), finite_extremes(result), *bulks)

    def limits(self, shown: Limits, has_impulses: bool, is_additive: bool) -> Limits:
        """Keep the limits that the image is `shown` with, unless they leave the result blank.

        Impulses stretch them by any amount. So do the single photons of a very dim image, but there
        the limits narrow only so far that what is left of the noise does not pass for structure.
        A channel that `is_additive` would then outshine the others, and so is left as it is.
        """
        had, whole = _width(_within(self.raw, shown)), _within(self.result, shown)
        if has_impulses and 0 < _width(whole) < had / 2:
            return whole
        noise = _width(_within(self.raw_bulk, shown))
        # Where noise alone fills the limits, they were not set for the few brightest objects.
        low, high = _within(self.result_bulk, shown) if noise > had / 2 else whole
        if is_additive or not 0 < high - low < had / 4:
            return shown
        margin = max(noise / 8 - (high - low), 0) / 2
        return low - margin, high + margin


def upper_limit(values: NDArray[np.floating], percent: float) -> float:
    """Return a positive limit that this share of the sizes of `values` stays under."""
    sizes = np.abs(_sample(values))
    return float(np.percentile(sizes[sizes > 0], percent)) if sizes.any() else 1.0


def sampled_limits(level: Pixels, rgb: bool) -> tuple[Limits, Limits]:
    """Return contrast limits and the range of the values, both from a bounded sample.

    The limits follow the medians of 3 × 3 pixels, which hot pixels do not move, and widen to take
    in the values that lie within half of that span beyond it.
    """
    parts = [np.asarray(level[window], np.float64) for window in _windows(level.shape, rgb)]
    parts = [part[..., :3] if rgb else part[..., None] for part in parts]
    values = _finite(np.concatenate([part.ravel() for part in parts]))
    if not values.size:
        return (0.0, 1.0), (0.0, 1.0)
    whole = _ordered(values.min(), values.max())
    medians = _finite(np.concatenate([_block_medians(part) for part in parts]))
    low, high = (medians.min(), medians.max()) if medians.size else whole
    if low == high:
        # Single photons on a dark background leave every median at the background.
        low, high = np.percentile(values, (0.1, 99.9))
    near = values[np.abs(values - (low + high) / 2) <= high - low]
    is_spread = near.size and near.min() < near.max()
    return (_ordered(near.min(), near.max()) if is_spread else whole), whole


def _windows(shape: tuple[int, ...], rgb: bool) -> list[tuple[int | slice, ...]]:
    *leading, height, width = shape[:-1] if rgb else shape
    spans = [
        [slice(None)]
        if length <= _WHOLE_SIDE
        else [slice(at, at + _WINDOW_SIDE) for at in (length * n // 8 for n in (2, 4, 6))]
        for length in (height, width)
    ]
    # Fewer planes of a large image hold as many values as all those of a small one.
    count = _SAMPLED_PLANES if height * width <= _WHOLE_SIDE**2 // 4 else 2
    # Every axis is walked from end to end at once, by way of the middle that napari opens on.
    shares = (0.5, 0.0, 1.0, 0.25, 0.75)[:count]
    planes = {tuple(math.floor(share * (n - 1)) for n in leading) for share in shares}
    return [(*plane, *window) for plane in planes for window in product(*spans)]


def _block_medians(part: NDArray[np.float64]) -> NDArray[np.float64]:
    rows, columns, colours = part.shape[0] // 3, part.shape[1] // 3, part.shape[2]
    blocks = part[: 3 * rows, : 3 * columns].reshape(rows, 3, columns, 3, colours)
    return np.sort(blocks.transpose(0, 2, 4, 1, 3).reshape(-1, 9))[:, 4]


def _finite(values: NDArray[np.float64]) -> NDArray[np.float64]:
    return values[np.isfinite(values)]


def _ordered(low: float, high: float) -> Limits:
    """Return limits that differ, as napari demands, even for a constant image."""
    if low == high:
        low, high = min(low, 0), max(high, 0) if low else 1
    return float(low), float(high)


def _sample(values: NDArray[np.number]) -> NDArray[np.float64]:
    return _finite(values.flat[:: values.size // _SAMPLED_VALUES + 1].astype(np.float64))


def _percentiles(values: NDArray[np.float64], tail: float) -> Limits:
    low, high = np.percentile(values, (tail, 100 - tail)).tolist() if values.size else (0, 0)
    return low, high


def _within(limits: Limits, bounds: Limits) -> Limits:
    return max(limits[0], bounds[0]), min(limits[1], bounds[1])


def _width(limits: Limits) -> float:
    return limits[1] - limits[0]

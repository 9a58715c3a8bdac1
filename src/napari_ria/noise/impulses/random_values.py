"""The rate of impulses that take random values."""

import numpy as np
from numpy.typing import NDArray

from ...kernels.blurs import blur
from ...kernels.functions import Floats

_SLICES = 8
# A slice of the range this many deviations from a pixel's surroundings is out of the noise's reach.
_FAR = 3.0
# Below this rate, outliers lie alone and are found as hot pixels; and the tail of Gaussian noise
# beyond three deviations could fill a slice to about half of it.
_LEAST_RATE = 0.02
_FEWEST_PIXELS = 100
# The tail of photon pulses can reach every slice, but thins out by more than this factor.
_UNEVEN = 3.0


def median_3x3(planes: Floats) -> Floats:
    """Return each pixel's 3×3 median; ten times as fast as a general median filter."""
    padded = np.pad(planes, ((0, 0), (1, 1), (1, 1)), mode="reflect")

    def middle(a: Floats, b: Floats, c: Floats) -> Floats:
        return np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))

    def across(rows: Floats) -> tuple[Floats, Floats, Floats]:
        return rows[:, :, :-2], rows[:, :, 1:-1], rows[:, :, 2:]

    up, here, down = padded[:, :-2], padded[:, 1:-1], padded[:, 2:]
    a, b, c = across(np.minimum(np.minimum(up, here), down))
    d, e, f = across(np.maximum(np.maximum(up, here), down))
    return middle(
        np.maximum(np.maximum(a, b), c),
        middle(*across(middle(up, here, down))),
        np.minimum(np.minimum(d, e), f),
    )


def outlier_rate(filled: Floats, valid: NDArray[np.bool_], low: float, high: float) -> float:
    """Return the share of the `valid` pixels that are spread evenly from `low` to `high`.

    Random values fill every slice of the range alike, however far it is from their surroundings.
    Photon noise, texture and spots thin out with distance, so the emptiest slices give the rate.
    """
    level = median_3x3(filled)
    # The median of nine absolute residuals is about 0.55 deviations.
    spread = blur(median_3x3(abs(filled - level)), np.full(7, 1 / 7, np.float32)) / 0.55
    chosen = np.flatnonzero(valid)[:: 1 + valid.size // 70_000]
    values, level, reach = filled.take(chosen), level.take(chosen), _FAR * spread.take(chosen)
    edges = np.linspace(low, high, _SLICES + 1, dtype=np.float32)
    rates = []
    for start, stop in zip(edges[:-1], edges[1:], strict=True):  # noqa: RUF007 (arrays)
        far = (level + reach < start) | (level - reach > stop)
        if (exposed := np.count_nonzero(far)) >= _FEWEST_PIXELS:
            hits = np.count_nonzero(far & (values >= start) & (values <= stop))
            rates.append((_SLICES * hits / exposed, exposed))
    if len(rates) < 2:
        return 0.0
    found, exposure = np.transpose(rates)
    sure = found[exposure >= exposure.max() / 10]
    if sure.min() < _LEAST_RATE or sure.max() > _UNEVEN * sure.min():
        return 0.0
    return min(float(np.median(found)), 0.9)

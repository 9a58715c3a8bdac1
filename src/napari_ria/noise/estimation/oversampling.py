"""Noise that is blurred over several pixels, as an image intensifier or a filter leaves it.

Every other pixel of such an image has the same variance, and a spectrum twice as wide, which can be
measured as usual.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..grain import bands_of
from ..sample import Sample
from ..spectrum import Table

# The finest detail of an oversampled image is this much weaker than that of every other pixel.
_EMPTY = 0.25
# A narrower piece would leave too few windows for a spectrum.
_NARROWEST = 64


def is_oversampled(sample: Sample) -> bool:
    """Tell whether the highest octave holds next to nothing, and a coarser grain is noise."""
    if min(sample.values.shape[1:]) < _NARROWEST:
        return False
    some = sample.values[:4, :_NARROWEST, :256], sample.present[:4, :_NARROWEST, :256]
    values = np.where(some[1], some[0], np.nan)
    unit = _finest_detail(values[:, ::2, ::2])
    if not _finest_detail(values) < _EMPTY * unit:
        return False
    scaled = (
        np.where(sample.present, np.subtract(sample.values, sample.middle, dtype=float), 0) / unit
    )
    return any(band.is_noise for band in bands_of(scaled.astype(np.float32), sample.present))


def every_other(sample: Sample) -> Sample:
    """Return `sample` without every other row and column."""

    def thinned(array: NDArray[Any]) -> NDArray[Any]:
        return np.ascontiguousarray(array[..., ::2, ::2])

    return replace(
        sample,
        values=thinned(sample.values),
        present=thinned(sample.present),
        zoom=(2 * sample.zoom[0], 2 * sample.zoom[1]),
        runs=sample.runs and (thinned(sample.runs[0]), thinned(sample.runs[1])),
    )


def narrowed(spectrum: Table) -> Table:
    """Return the spectrum of all pixels, from that of every other one."""
    side = len(spectrum)
    table = np.full((2 * side, side + 1), spectrum.min())
    rows = np.arange(-side // 2, side // 2 + 1)
    table[rows, : side // 2 + 1] = spectrum[rows]
    return table


def _finest_detail(values: NDArray[np.floating]) -> float:
    detail = abs(np.diff(np.diff(values, 2, axis=1), 2, axis=2))
    detail = detail[np.isfinite(detail)]
    return float(np.median(detail)) if detail.size else 0.0

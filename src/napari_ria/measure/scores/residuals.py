"""Judging any denoiser's result, with no reference, by what it took away."""

import math
from statistics import fmean
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...noise.model import NoiseModel
from ...noise.spectrum import resampled
from ...settings import Axis
from ..inputs import as_planes, check_pair, layout_of, variance_map
from .switching_median import find_impulses

# The pairs of pixels in a 2×2 block, whose mean correlation the finest Haar level measures.
_CORNERS = [np.s_[:-1, :-1], np.s_[:-1, 1:], np.s_[1:, :-1], np.s_[1:, 1:]]
_PAIRS = [(one, other) for index, one in enumerate(_CORNERS) for other in _CORNERS[:index]]


def score_residual(
    image: Any, result: Any, noise: NoiseModel, channel_axis: Axis | None = None
) -> tuple[float, float]:
    """Return the size and the structure of `image` minus `result`, away from impulses.

    The size is the RMS over that of `noise`, and is best near 1. The structure is the correlation
    between neighbours beyond that of `noise`, from 0 to 1. Both are NaN if there is only impulse
    noise, or none.
    """
    result, image = check_pair(result, image)
    layout = layout_of(image, channel_axis)
    channels = (as_planes(one.pixels, layout).astype(float) for one in (image, result))
    ratios, structures = [], []
    for channel, planes in enumerate(zip(*channels, strict=True)):
        model = noise.channel(channel)
        for before, after in zip(*planes, strict=True):
            valid = ~find_impulses(before, model) & np.isfinite(after)
            expected = float(np.sum(variance_map(model, np.where(valid, after, 0))[valid]))
            if expected > 0:
                residual = np.subtract(before, after, out=np.zeros_like(before), where=valid)
                ratios.append(float(np.sum(residual**2)) / expected)
                structures.append(_structure(residual, valid, model, expected / valid.sum()))
    return (fmean(ratios) ** 0.5, fmean(structures)) if ratios else (math.nan, math.nan)


def _structure(
    residual: NDArray[Any], valid: NDArray[np.bool_], model: NoiseModel, expected: float
) -> float:
    products = sum(np.sum(residual[one] * residual[other]) for one, other in _PAIRS)
    pairs = sum(np.sum(valid[one] & valid[other]) for one, other in _PAIRS)
    variance = np.mean(residual[valid] ** 2)
    finest = _finest_level(model)
    if offsets := model.row_offsets**2 + model.column_offsets**2:
        # Two of a block's six pairs lie in one row, and two in one column.
        finest += offsets / expected * (2 / 3 - finest)
    if not (pairs and variance and finest):
        return 0.0
    # In noise alone, the finest level holds 1 - correlation of the variance.
    return float(np.clip(1 - (1 - products / pairs / variance) / finest, 0, 1))


def _finest_level(model: NoiseModel) -> float:
    """Return the share of the noise's variance in the finest Haar level; white noise has 1."""
    if not model.spectrum:
        return model.correlation[0] if model.correlation else 1.0
    shared = np.fft.irfft2(resampled(model.spectrum, (64, 64)))
    pairs = 2 * shared[0, 1] + 2 * shared[1, 0] + shared[1, 1] + shared[1, -1]
    return float(1 - pairs / 6 / shared[0, 0])

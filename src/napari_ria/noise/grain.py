"""Telling a grain that is plainly noise from structure, at any scale and with no noise model.

Noise is everywhere, is Gaussian, and levels off towards coarser scales.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from skimage.util import view_as_blocks

from ..kernels.blurs import local_mean
from ..kernels.functions import Floats

# The bands of detail lie between Gaussian means of these widths.
_WIDTHS = (0.5, 1.0, 2.0, 4.0, 8.0)
_BLOCK, _FEWEST_BLOCKS = 32, 12
# The quiet blocks have this share of the typical block's power.
_EVEN = 0.6
_MOST_SKEWNESS, _KURTOSIS = 0.2, (2.6, 3.3)
# Structure has over this many times the power in the next band.
_RISING = 1.8
# A specimen's texture has about as much power in the second band as in the first. White noise has
# far less, and blurred noise far more.
_TEXTURE = (0.6, 1.8)
# Noise is plain to see from this share of the image's contrast on, and stays if this much is left.
_VISIBLE, _STAYS = 0.008, 0.8
# It was found if the steps between neighbours are under this multiple of those that were removed.
_FOUND = 1.25


@dataclass(frozen=True)
class Band:
    """The detail that is about `width` pixels wide, in the calmer half of an image's blocks."""

    width: int
    power: float
    is_noise: bool


def bands_of(planes: Floats, present: NDArray[np.bool_]) -> list[Band]:
    """Return the bands from the finest on, or none if too few blocks are `present` throughout."""
    if (
        min(planes.shape[1:]) < _BLOCK
        or (full := _blocks(present).all(axis=1)).sum() < _FEWEST_BLOCKS
    ):
        return []
    means = [local_mean(planes, present.astype(np.float32), width) for width in _WIDTHS]
    details = [_blocks(finer - coarser)[full].astype(float) for finer, coarser in pairwise(means)]
    powers = [np.mean(detail * detail, axis=1) + 1e-30 for detail in details]
    finest, second = (np.quantile(power, 0.15) for power in powers[:2])
    is_texture = _TEXTURE[0] < second / finest < _TEXTURE[1]
    bands = []
    for width, detail, (power, wider) in zip(_WIDTHS, details, pairwise(powers), strict=False):
        quiet, typical = np.quantile(power, (0.15, 0.5))
        calm = detail[power <= typical] / np.sqrt(power[power <= typical, None])
        squares = calm * calm
        is_noise = (
            not is_texture
            and quiet > _EVEN * typical
            and abs(np.mean(squares * calm)) < _MOST_SKEWNESS
            and _KURTOSIS[0] < np.mean(squares * squares) < _KURTOSIS[1]
            and np.quantile(wider, 0.15) < _RISING * quiet
        )
        bands.append(Band(round(4 * width), float(power[power <= typical].mean()), bool(is_noise)))
    return bands


def lasting_grain(
    before: Floats, after: Floats, present: NDArray[np.bool_]
) -> tuple[int, float] | None:
    """Return the width of a grain that is still there `after` denoising, and the share that is.

    Both images are scaled to a contrast of about 1.
    """
    if before.shape[2] < 2:
        return None
    steps = [np.median(abs(np.diff(one[:, ::8]))) for one in (before, before - after)]
    if steps[0] <= _FOUND * steps[1] or not any(one.is_noise for one in bands_of(before, present)):
        return None
    for band, left in zip(bands_of(before, present), bands_of(after, present), strict=True):
        if band.is_noise and band.power > _VISIBLE**2 and left.power > _STAYS * band.power:
            return band.width, min(left.power / band.power, 1)
    return None


def _blocks(planes: NDArray[Any]) -> NDArray[Any]:
    height, width = (length // _BLOCK * _BLOCK for length in planes.shape[1:])
    whole = np.ascontiguousarray(planes[:, :height, :width])
    return np.asarray(view_as_blocks(whole, (1, _BLOCK, _BLOCK)).reshape(-1, _BLOCK**2))

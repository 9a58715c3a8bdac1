"""The black level of an image that comes with a flat and no dark."""

import numpy as np
from numpy.typing import NDArray

from ...kernels.blurs import local_mean
from ..estimation.channel import estimate_channel
from ..sample import Sample

# Photon noise would vanish under the black level by about this many photons, which the read noise
# is worth. That point is itself known to this share of its distance from the image's values.
_READ, _REACHED = 30, 0.3
# The background is one of these quantiles of means over this width, in bands of equal shading.
_BACKGROUNDS, _BLUR, _BANDS = (0.1, 0.5, 0.9), 2.5, 8
_EVERY = np.s_[:, ::3, ::3]


def guess_black(image: Sample, flat: NDArray[np.float64]) -> tuple[float, float]:
    """Return the likeliest black level, and the highest; `flat` lies under the image's pieces.

    Both the photon noise and an even background follow the light, and would end at the black level
    with none. Each estimate counts by its precision.
    """
    model, known = estimate_channel(image).model, image.present & np.isfinite(flat)
    if model.salt or model.pepper:
        known &= ~np.isin(image.values, model.value_range or ())
    if np.count_nonzero(known[_EVERY]) < _BANDS**2:
        return 0.0, 0.0
    level, light = (
        local_mean(np.where(known, one, 0).astype("f4"), known.astype("f4"), _BLUR)[_EVERY]
        for one in (image.values, flat)
    )
    level, light = level[known[_EVERY]].astype(float), light[known[_EVERY]].astype(float)
    bands = np.array_split(np.argsort(light), _BANDS)
    grounds = np.array([np.quantile(level[band], _BACKGROUNDS) for band in bands])
    shading, darkest = np.array([light[band].mean() for band in bands]), max(grounds.min(), 0)
    least, black, variance = 0.0, 0.0, darkest**2 / 4
    if model.gain > 0:
        black = float(np.clip(model.black_level - model.read_noise**2 / model.gain, 0, darkest))
        reach = _REACHED * (darkest - black)
        least, variance = max(black - 2 * reach, 0), (_READ * model.gain) ** 2 + reach**2
    if np.ptp(shading) > 1e-4 * abs(shading).max():
        (slopes, ends), errors = np.polyfit(shading, grounds, 1, cov=True)
        # A recorded flat has the black level too, which lies where a line meets the diagonal.
        rest = np.where((shading.min() > 2) & (slopes != 1), 1 - slopes, 1)
        possible = (ends / rest).clip(least, darkest)
        # A line that ends out of bounds follows the specimen.
        errors = errors[1, 1] / rest**2 + 9 * (ends / rest - possible) ** 2
        trust = variance / (variance + errors.min() + 1e-30)
        black += trust * float(possible[errors.argmin()] - black)
        variance *= 1 - trust
    return float(black), float(min(black + 3 * variance**0.5, darkest))

"""The noise spectrum of each plane of a stack, where the planes were resampled one by one.

A shift by part of a pixel, as motion correction makes, blurs a plane's noise down its columns and
along its rows, each by an amount of its own.
"""

import numpy as np

from ....kernels.blurs import smooth
from ....kernels.functions import Floats
from ....kernels.threads import in_parallel
from ...clipping import Numbers
from ...spectrum import Table, resampled
from ..photon_transfer import SIDE, Bands
from ..power_spectra import Detail, Mask

_FEWEST_PLANES = 6
_FEWEST_PIXELS = 32 * 32
_WINDOWS = 200
# The windows with the most coarse detail are left out.
_FLATTEST = 0.7
# The profile along one axis is read where the frequency along the other is at least this high.
_FINE = 3
# A profile is a sum of this many cosines, and falls no further than this.
_COSINES = np.cos(np.outer(np.arange(SIDE // 2 + 1), np.arange(3)) * 2 * np.pi / SIDE)
_LEAST = 0.02
# Planes are alike unless the logarithm of their profiles' ends scatters by this much, and by this
# many times what chance gives in one pixel.
_UNLIKE, _CHANCE = 0.3, 20.0
# This share of the planes has a profile that is at least as level as the specimen allows.
_SHARPEST = 0.1


def plane_spectra(values: Floats, valid: Mask, shared: Table) -> Numbers | None:
    """Return each plane's spectrum, in the scale of its variance, or None if they are alike.

    `values` are in deviations of the noise of a typical plane, whose spectrum is `shared`.
    """
    pixels = np.median(valid.sum(axis=(1, 2)))
    if len(values) < _FEWEST_PLANES or pixels < _FEWEST_PIXELS:
        return None
    tables = np.array(
        in_parallel(lambda one: _table(*one, shared), zip(values, valid, strict=True))
    )
    halves = (tables[:, : SIDE // 2 + 1] + tables[:, -np.arange(SIDE // 2 + 1)]) / 2
    profiles = np.array(
        [
            [_profile(half[:, _FINE:].mean(axis=1)), _profile(half[_FINE:].mean(axis=0))]
            for half in halves
        ]
    )
    if np.log(profiles[..., -1]).std(axis=0).max() < _UNLIKE + _CHANCE / np.sqrt(pixels):
        return None
    # What even the sharpest planes lack of the highest frequencies is the specimen's doing.
    profiles /= np.minimum(np.quantile(profiles, 1 - _SHARPEST, axis=0), 1)
    down = profiles[:, 0, abs(np.fft.fftfreq(SIDE, 1 / SIDE)).astype(int)]
    shapes = down[:, :, None] * profiles[:, 1, None, :]
    fine = Bands.of(None).fine.reshape(SIDE, -1)
    levels = tables[:, fine].sum(axis=1) / shapes[:, fine].sum(axis=1)
    return np.asarray(shapes * levels[:, None, None] * resampled(shared, (SIDE, SIDE)))


def without_still_detail(values: Floats, valid: Mask) -> Floats:
    """Return the planes less as much of their mean as they have in common."""
    mean = np.sum(values, axis=0, keepdims=True, where=valid) / np.maximum(valid.sum(axis=0), 1)
    mean = mean.astype(np.float32)
    shading = smooth(mean, 4.0)
    detail = mean - shading
    shares = np.einsum("tyx,yx->t", np.where(valid, values - shading, 0), detail[0], dtype=float)
    shares = (shares / (np.square(detail).sum(dtype=float) + 1e-30)).clip(0, 2)
    return np.asarray(values - shares[:, None, None] * mean, np.float32)


def _table(plane: Floats, valid: Mask, shared: Table) -> Table:
    """Return the mean power of a plane's flatter windows, over the `shared` spectrum."""
    if valid.mean() > 0.1:
        windows = Detail(plane[None], valid[None], valid[None]).windows(SIDE, _WINDOWS, shared)
        if len(coarse := windows.band_power(Bands.of(None).coarse)):
            power = windows.power[coarse <= np.quantile(coarse, _FLATTEST)].mean(
                axis=0, dtype=float
            )
            return np.asarray(np.maximum(power, 1e-3 * abs(power).mean()).reshape(SIDE, -1))
    return np.ones((SIDE, SIDE // 2 + 1))


def _profile(power: Numbers) -> Numbers:
    """Return a smooth curve through `power`, with 1 at zero frequency."""
    fitted = power
    for _ in range(2):
        terms = np.linalg.lstsq(_COSINES / fitted[:, None], power / fitted, rcond=None)[0]
        fitted = np.maximum(_COSINES @ terms, _LEAST * power.max())
    return np.asarray(fitted / fitted[0])

"""Fusing the fits of the sub-images in the Haar wavelet domain."""

import numpy as np
import pywt

from ..kernels.threads import in_parallel
from ..kernels.vectors import Floats


def fuse(fits: Floats, rule: str, tau: float | Floats) -> Floats:
    """Merge the fits along the first axis; the last two axes are the plane.

    The low bands are averaged. A detail is zero where every fit's is below `tau`, one number or
    one for each 2×2 block. Elsewhere it is their mean (``"gated"``) or the largest in magnitude
    (``"max"``). ``"average"`` is the plain mean of the fits.
    """
    if rule == "average":
        return np.asarray(fits.mean(axis=0))
    lows, details = zip(*in_parallel(_haar, fits), strict=True)

    def fuse_band(bands: tuple[Floats, ...]) -> Floats:
        band = np.stack(bands)
        highest, lowest = band.max(axis=0), band.min(axis=0)
        passes = np.maximum(highest, -lowest) >= tau
        if rule == "max":
            return np.asarray(np.where(highest >= -lowest, highest, lowest) * passes)
        return np.asarray(band.mean(axis=0) * passes)

    fused = in_parallel(fuse_band, zip(*details, strict=True))
    image = pywt.idwt2((np.mean(lows, axis=0), fused), "haar")
    return np.asarray(image[..., : fits.shape[-2], : fits.shape[-1]])


def _haar(fit: Floats) -> tuple[Floats, tuple[Floats, Floats, Floats]]:
    """Return what ``pywt.dwt2`` does, faster: PyWavelets is slow along a strided axis."""
    halves = pywt.dwt(fit, "haar")
    (low, horizontal), (vertical, diagonal) = (
        [band.swapaxes(-1, -2) for band in pywt.dwt(half.swapaxes(-1, -2).copy(), "haar")]
        for half in halves
    )
    return low, (horizontal, vertical, diagonal)

"""Fusing the fits of the sub-images in the Haar wavelet domain."""

import numpy as np
import pywt
from numpy.typing import NDArray

from ..threads import in_parallel

Floats = NDArray[np.float32]


def fuse(fits: Floats, rule: str, tau: float | Floats) -> Floats:
    """Merge the fits along the first axis; the last two axes are the plane.

    The low bands are averaged. A detail is zero where every fit's is below `tau`, one number or
    one for each 2×2 block. Elsewhere it is their mean (``"gated"``) or the largest in magnitude
    (``"max"``). ``"average"`` is the plain mean of the fits.
    """
    if rule == "average":
        return np.asarray(fits.mean(axis=0))
    lows, details = zip(*in_parallel(lambda fit: pywt.dwt2(fit, "haar"), fits), strict=True)
    fused = []
    for band in map(np.stack, zip(*details, strict=True)):
        highest, lowest = band.max(axis=0), band.min(axis=0)
        largest = np.where(highest >= -lowest, highest, lowest)
        fused.append((largest if rule == "max" else band.mean(axis=0)) * (abs(largest) >= tau))
    image = pywt.idwt2((np.mean(lows, axis=0), fused), "haar")
    return np.asarray(image[..., : fits.shape[-2], : fits.shape[-1]])

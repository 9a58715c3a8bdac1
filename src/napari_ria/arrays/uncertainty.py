"""The expected error of each pixel of a result."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..kernels.blurs import local_mean
from ..noise.observation import Observation
from ..ria.fit import Fit

# A mean of squared residuals needs about a hundred of them.
_MISFIT_BLUR = 3.0
# Rounding to whole numbers adds this variance.
_ROUNDING = 1 / 12


def expected_error(dtype: np.dtype[Any], observed: Observation, fit: Fit) -> NDArray[np.float64]:
    """Return the standard deviation of the error of a result in `dtype`, in the image's unit."""
    if fit.error is None:
        # What the residual holds beyond the noise was missed, and the fits scatter by their own.
        weight = (observed.present & ~fit.impulses).astype(np.float32)
        residual = local_mean(np.square(observed.values - fit.image), weight, _MISFIT_BLUR)
        noise = 0 if observed.impulses_only else observed.variance(fit.image)
        variance = np.maximum(residual - noise, 0) + fit.fits.var(axis=0)
    else:
        variance = np.square(fit.error)
    changed = fit.impulses if observed.impulses_only else True
    variance = variance.astype(float) * observed.unit**2 + _ROUNDING * (dtype.kind != "f")
    return np.asarray(np.sqrt(variance) * (changed & observed.present))

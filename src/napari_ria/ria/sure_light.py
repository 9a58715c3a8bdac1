"""Giving back the parts of a residual that noise cannot have made."""

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter

from ..kernels.blurs import smooth
from ..kernels.functions import Floats
from ..noise.impulses.spikes import RARE
from ..noise.observation import Data, Observation

# The side of the square over which a fit smears a point.
_SMEAR = 5
# The noise's skewness is a mean over a few thousand pixels.
_SKEW_BLUR = 16.0
# A line is read in steps of the first number of pixels, and averaged over a Gaussian of the second
# number of steps. Noise is then weaker by the third.
_STEP, _ALONG = 8, 1.5
_QUIETER = (2 * np.pi**0.5 * _STEP * _ALONG) ** 0.5
# A line gets its light back as it rises from the first number of such deviations to the second.
_LINE = (2.0, 4.0)


def with_sure_light(estimate: Floats, data: Data, observed: Observation) -> Floats:
    """Return `estimate` with what it lacks of single rows, columns and pixels that stand out.

    A patch fit has nothing to compare these with: a spike in a line scan, or one sharp bead.
    """
    # The larger value sets the noise, so that a lone photon is no surprise.
    deviation = np.sqrt(observed.variance(np.maximum(estimate, data.values)))
    residual = (data.values - estimate) * (data.weight > 0.9)
    for end in observed.ends:
        # Impulses that crowd together by chance pass for a saturated spot.
        residual *= ~end.pixels if end.impulse_rate else True
    by_row = _lost_by_rows(estimate, residual, deviation)
    by_column = _lost_by_rows(*(one.swapaxes(1, 2) for one in (estimate, residual, deviation)))
    given = by_row + by_column.swapaxes(1, 2)
    if (far := abs(residual) > RARE * deviation).any():
        # An even field does not show its gain, but its photons still have their long upper tail.
        scores = residual / deviation
        skewness = np.maximum(smooth(scores * scores * scores * ~far, _SKEW_BLUR), 0)
        # This is Cornish and Fisher's quantile.
        far &= (scores < 0) | (scores > RARE + skewness * (RARE**2 - 1) / 6)
        # What a point lacks was smeared over its neighbours, so they return to their values too.
        np.copyto(given, residual, where=maximum_filter(far, (1, _SMEAR, _SMEAR)))
    return np.asarray(estimate + given)


def _lost_by_rows(estimate: Floats, residual: Floats, deviation: Floats) -> Floats:
    count, height, width = estimate.shape
    steps = width // _STEP
    if height < 3 or steps < 2 * _ALONG:
        return np.zeros_like(estimate)
    blocks = (
        one[..., : steps * _STEP].reshape(count, height, steps, _STEP)
        for one in (estimate, residual, deviation)
    )
    level, lost, noise = (
        gaussian_filter1d(np.einsum("pysx->pys", one) / _STEP, _ALONG) for one in blocks
    )
    above, below = level[:, 1:-1] - level[:, :-2], level[:, 1:-1] - level[:, 2:]
    # An edge differs from one of its neighbours only.
    rise = np.minimum(abs(above), abs(below)) * (above * below > 0) * _QUIETER / noise[:, 1:-1]
    share = np.pad(((rise - _LINE[0]) / (_LINE[1] - _LINE[0])).clip(0, 1), ((0, 0), (1, 1), (0, 0)))
    given: Floats = (share * lost).astype(np.float32)
    return given[..., np.minimum(np.arange(width) // _STEP, steps - 1)]

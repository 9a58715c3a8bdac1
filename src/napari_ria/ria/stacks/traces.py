"""Denoising the loadings along the axis: a source changes slowly, or now and then at once."""

import numpy as np
from scipy.ndimage import median_filter

from ...kernels.functions import Floats

# Loadings of this many planes or more are denoised along the axis. A detail counts from the first
# number of deviations, and in full from the second.
_SHORTEST = 12
_THRESHOLD = (1.7, 3.2)
_SPIKE = 4.0


def denoise_traces(traces: Floats, errors: Floats) -> Floats:
    """Drop the Haar details along the first axis that the `errors` of each column explain."""
    if len(traces) < _SHORTEST:
        return traces
    levels = min(int(np.log2(len(traces))) - 1, 5)
    border = 2**levels
    scaled = traces / errors
    # A spike of one plane is set aside, since dropping its coarse details would spread it.
    spikes = scaled - median_filter(scaled, (3, 1), mode="mirror")
    spikes *= abs(spikes) > _SPIKE
    means, kept = np.pad(scaled - spikes, [(border, border), (0, 0)], "symmetric"), []
    # The transform is taken at every shift, so that no step appears where there was none.
    for level in range(levels):
        after = np.roll(means, -(2**level), axis=0)
        means, detail = (means + after) / 2, (means - after) / 2
        deviations = abs(detail) * 2 ** ((level + 1) / 2)
        kept.append(detail * ((deviations - _THRESHOLD[0]) / np.ptp(_THRESHOLD)).clip(0, 1))
    for level in reversed(range(levels)):
        means = (means + kept[level] + np.roll(means - kept[level], 2**level, axis=0)) / 2
    return np.asarray((means[border:-border] + spikes) * errors, np.float32)

"""How the noise variance changes over the field of view, and from plane to plane.

Both go by the flat windows' power over what their brightness predicts.
"""

import numpy as np
from numpy.typing import NDArray

from ..clipping import Numbers

# Knots along each axis: enough for vignetting, or for a few stitched tiles.
_KNOTS = 7
_FEWEST_WINDOWS = 100
# The logarithm of the factor is expected to curve by this much from knot to knot, and to have this
# size where nothing is known.
_CURVATURE = 0.25
_SIZE = 0.7
# Overlapping windows are not independent; about this many make one.
_OVERLAP = 3.0
# A field or a plane counts if it moves the logarithm of the variance by this much, which is where
# it begins to cost quality, and by this many standard errors.
_LEAST_FIELD = 0.14
_LEAST_PLANE = 0.25
_SIGNIFICANT = 5.0
# Noise alone scatters the logarithm by this much between windows that lie this many pixels apart.
_LEAST_SCATTER = 0.2
_WINDOW = 10
# A field must also explain this share of the scatter between windows; texture is more patchy.
_EXPLAINED = 0.3


def tent_weights(places: Numbers) -> Numbers:
    """Return the weight of each knot at each place, given as (down, across) from 0 to 1."""
    along = np.maximum(1 - abs(places[:, :, None] * (_KNOTS - 1) - np.arange(_KNOTS)), 0)
    return np.asarray((along[:, 0, :, None] * along[:, 1, None, :]).reshape(len(places), -1))


def smooth_surface(places: Numbers, values: Numbers, scatter: float) -> tuple[Numbers, Numbers]:
    """Return a smooth surface through `values` near 0: at the knots, and at the `places`.

    The values have errors with the variance `scatter`.
    """
    tents = tent_weights(places)
    curving, same = np.diff(np.eye(_KNOTS), 2, axis=0), np.eye(_KNOTS)
    rough = np.vstack([np.kron(curving, same), np.kron(same, curving)]) / _CURVATURE
    prior = rough.T @ rough + np.eye(_KNOTS**2) / _SIZE**2
    precision = 1 / (_OVERLAP * scatter + 1e-6)
    gram = tents.T @ tents * precision + prior
    grid = np.linalg.solve(gram, values @ tents * precision)
    return np.asarray(grid, float), tents @ grid


def fit_field(places: Numbers, logs: Numbers) -> Numbers | None:
    """Return a grid of the logarithms of factors with a mean of 0, or None if it is level."""
    if len(logs) < _FEWEST_WINDOWS:
        return None
    logs = logs - np.median(logs)
    grid, fitted = smooth_surface(places, logs, logs.var())
    explained = 1 - (logs - fitted).var() / (logs.var() + 1e-12)
    by_chance = _OVERLAP * _KNOTS**2 / 2 / len(logs)
    if fitted.std() < _LEAST_FIELD or explained < _EXPLAINED + by_chance:
        return None
    # A strong field, as of stitched tiles, made up most of that scatter, and so was understated.
    grid, fitted = smooth_surface(places, logs, (logs - fitted).var() * (1 - explained))
    return np.asarray(grid - fitted.mean()).reshape(_KNOTS, _KNOTS)


def planes_differ(planes: NDArray[np.intp], centres: Numbers, logs: Numbers) -> bool:
    """Tell whether any plane's windows stand apart from the others; `centres` are in pixels."""
    groups = [planes == plane for plane in np.unique(planes)]
    if len(groups) < 2:
        return False
    offsets = [np.median(logs[group]) - np.median(logs) for group in groups]
    within = np.concatenate([abs(logs[group] - np.median(logs[group])) for group in groups])
    scatter = max(1.48 * float(np.median(within)), _LEAST_SCATTER)
    # Windows that overlap count as one, and the median of a few is about a quarter less sure.
    counts = np.array([len(np.unique(centres[group] // _WINDOW, axis=0)) for group in groups])
    limits = np.maximum(_SIGNIFICANT * 1.25 * scatter / np.sqrt(counts), _LEAST_PLANE)
    return bool((np.abs(offsets) > limits).any())

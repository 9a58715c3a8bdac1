"""Fitting variance against intensity: level, a line, or a bent line, as the data demand."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..clipping import Numbers

# A slope must lower chi-squared by this much: three standard errors. A falling one is rarer.
_SLOPE = 9.0
_FALLING = 14.0
# A bend must lower it by this much, and change some variance by this factor.
_BEND = 25.0
_LEAST_BEND = 1.25
# The logarithm of the bend's factor is expected to change by this much from one point to the next.
_BEND_STEP = 0.3
# Where there is coarse detail, fine texture may make this share of a rise above the line.
_TEXTURE = 0.8
# An upper bound that lies above the line pulls on it with this share of a value's weight.
_BOUND_WEIGHT = 0.02


class Points(NamedTuple):
    """Variances at some intensities, their relative errors, and which are only upper bounds.

    `structure` is the power of coarse detail beyond the noise, as a share of the variance.
    """

    levels: Numbers
    variances: Numbers
    errors: Numbers
    bounds: NDArray[np.bool_]
    structure: Numbers


@dataclass(frozen=True)
class Curve:
    """The variance ``at_black + gain * (x - black)``, times `bend`; and the line's chi-squared."""

    black: float
    at_black: float
    gain: float
    bend: tuple[tuple[float, float], ...] = ()
    misfit: float = 0.0


def fit_curve(points: Points, span: tuple[float, float], zero: float | None = None) -> Curve:
    """Fit the simplest curve over the intensities of `span`; `zero` is one with no variance."""
    if zero is None:
        misfit, intercept, gain = min(_fit_line(points, sloped) for sloped in (False, True))
        black = float(span[gain < 0])
        if gain and intercept + gain * black < 0:
            black = -intercept / gain
        at_black = max(intercept + gain * black, 0.0)
    else:
        # Each point then gives the gain by itself.
        gains = points.variances / np.maximum(points.levels - zero, 1e-12)
        weights = np.where(points.bounds, _BOUND_WEIGHT, 1) / points.errors**2
        gain = float(np.exp(np.average(np.log(gains), weights=weights)))
        black, at_black, misfit = zero, 0.0, 0.0
    line = at_black + np.maximum(gain * (points.levels - black), 0)
    if zero is None:
        # A factor cannot lift a line that has reached zero.
        lowest = (line <= 1.01 * line.min()) & ~points.bounds
        wanted = 0.5 * points.variances[lowest].max(initial=points.variances.min())
        lift = max(float(wanted - line.min()), 0)
        at_black, line = at_black + lift, line + lift
    return Curve(black, at_black, gain, _fit_bend(points, np.maximum(line, 1e-30)), misfit)


def _weights(points: Points, misses: Numbers) -> Numbers:
    return np.where(points.bounds & (misses > 0), _BOUND_WEIGHT, 1.0)


def _chi_squared(points: Points, misses: Numbers) -> float:
    """Return a sum of squares that grows only logarithmically beyond three errors."""
    return float(9 * np.sum(_weights(points, misses) * np.log1p((misses / points.errors / 3) ** 2)))


def _fit_line(points: Points, sloped: bool) -> tuple[float, float, float]:
    """Return the misfit, with the price of the slope; the intercept; and the slope."""
    x, y, errors, bounds, _ = points
    line, weights = y, np.where(bounds, _BOUND_WEIGHT, 1.0)
    for _ in range(8):
        precision = weights / (errors * np.maximum(line, 0.3 * y)) ** 2
        middle, level = precision @ x / precision.sum(), precision @ y / precision.sum()
        lever = precision @ (x - middle) ** 2
        slope = precision @ ((x - middle) * y) / lever if sloped and lever else 0
        line = level + slope * (x - middle)
        misses = np.log(y / np.maximum(line, 0.01 * y))
        # Cauchy weights: a class that texture or hot pixels have spoilt counts for little.
        weights = _weights(points, misses) / (1 + (misses / errors / 3) ** 2)
    price = sloped * (_SLOPE if slope >= 0 else _FALLING)
    return _chi_squared(points, misses) + price, float(level - slope * middle), float(slope)


def _fit_bend(points: Points, line: Numbers) -> tuple[tuple[float, float], ...]:
    """Return smooth factors that take the line to the points, if it misses them by too much."""
    misses = np.log(points.variances / line)
    model_error = _TEXTURE * np.minimum(points.structure, 1) * np.maximum(misses, 0)
    points = points._replace(errors=np.hypot(points.errors, model_error))
    steps = np.diff(np.eye(len(line)), axis=0) / _BEND_STEP
    precision = np.where(points.bounds & (misses > 0), 1e-6, 1) / points.errors**2
    logs = np.linalg.solve(np.diag(precision) + steps.T @ steps, precision * misses)
    gained = _chi_squared(points, misses) - _chi_squared(points, misses - logs)
    if gained < _BEND or abs(logs).max() < np.log(_LEAST_BEND):
        return ()
    levels, first = np.unique(points.levels, return_index=True)
    return tuple(zip(levels.tolist(), np.exp(logs[first]).tolist(), strict=True))

"""A detection limit, and the curve that it is read from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import isotonic_regression

from ...plain_numbers import plain

#: The share of its light that a spot keeps at the limit.
KEPT = 0.9

# The curve is a mean over spots whose heights differ by about this share.
_SMOOTHING = 0.16
_POINTS_PER_DECADE = 12
# Light that a spot loses raises its surroundings. Where those are subtracted as its background, a
# spot must be a little higher.
_MARGIN = 1.05
# Any change stirs the result a little, which would pass for many times a very faint spot.
_SHARES = (-0.5, 1.5)


@dataclass(frozen=True, eq=False)
class Picture:
    """One plane with planted spots, its result, and a row (y, x, height) for each spot."""

    planted: NDArray[Any]
    result: NDArray[Any]
    spots: NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class DetectionLimit:
    """What `detection_limit` returns. Heights are in the image's unit.

    Attributes
    ----------
    peak
        The height above its surroundings from which a spot keeps 90% of its light. With inverted
        contrast it is the depth of a dark spot. None if it cannot be measured; see `reason`.
    heights, kept
        The curve: the share of their light that spots of each height keep on average.
    noise
        The noise's standard deviation where the spots lay. Where it is higher, so is the limit.
    flashes
        With a stack axis, the same for spots that show in one plane only. The other fields are
        then those of spots that last.
    channels
        The limit of each channel, if there are several. The other fields are then those of the
        channel with the highest.
    """

    peak: float | None
    spot_width: float
    heights: tuple[float, ...] = ()
    kept: tuple[float, ...] = ()
    noise: float = 0.0
    reason: str = ""
    flashes: "DetectionLimit | None" = None
    channels: tuple["DetectionLimit", ...] = ()
    picture: Picture | None = field(default=None, repr=False)

    @property
    def flash_peak(self) -> float | None:
        """The `peak` of `flashes`, if there is one."""
        return None if self.flashes is None else self.flashes.peak

    def channel(self, index: int) -> "DetectionLimit":
        """Return the limit of one channel."""
        return self.channels[index] if self.channels else self

    def to_dict(self) -> dict[str, Any]:
        """Return one channel's limit as plain values, without its picture."""
        values = {name: getattr(self, name) for name in ("peak", "spot_width", "noise", "reason")}
        for name in ("heights", "kept"):
            values[name] = [float(f"{value:.4g}") for value in getattr(self, name)]
        return values | ({"flashes": self.flashes.to_dict()} if self.flashes else {})

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "DetectionLimit":
        """Undo `to_dict`."""
        parts: dict[str, Any] = {name: tuple(values[name]) for name in ("heights", "kept")}
        parts["flashes"] = values.get("flashes") and cls.from_dict(values["flashes"])
        return cls(**{**values, **parts})

    def __str__(self) -> str:
        every = self.channels or (self,)
        if self.peak is None:
            return f"No detection limit could be measured: {self.reason}."
        peaks, flashes = (
            ", ".join("unknown" if value is None else plain(value, 2) for value in values)
            for values in ([one.peak for one in every], [one.flash_peak for one in every])
        )
        return (
            f"A small spot keeps {KEPT:.0%} of its light from a height of {peaks} "
            + "(by channel) " * bool(self.channels)
            + "above its surroundings"
            + f", or {flashes} if it shows in one plane" * any(one.flash_peak for one in every)
            + "."
        )


def curve_of(
    trials: Sequence[tuple[float, float]],
) -> tuple[tuple[float, ...], tuple[float, ...], float | None]:
    """Return heights, the shares kept and the limit, from each spot's height and share kept.

    The limit errs upwards: it is `_MARGIN` times the height at which the curve is one standard
    error above `KEPT`.

    Examples
    --------
    >>> round(curve_of([(h, min(h / 20, 1)) for h in np.geomspace(2, 80, 2000)])[2])
    20
    """
    logs, shares = np.log(np.array(trials)[:, 0]), np.array(trials)[:, 1].clip(*_SHARES)
    grid = np.linspace(logs.min(), logs.max(), int(np.ptp(logs) / 2.3 * _POINTS_PER_DECADE) + 2)
    weights = np.exp(-np.square((grid[:, None] - logs) / _SMOOTHING) / 2) + 1e-12
    counts = weights.sum(axis=1)
    weights /= counts[:, None]
    # Each point stands at the mean height of its spots, which are not spread evenly.
    grid, mean = weights @ logs, weights @ shares
    error = np.sqrt(np.sum(np.square(weights * (shares - mean[:, None])), axis=1))
    kept, least = (isotonic_regression(one, weights=counts).x for one in (mean, mean - error))
    at = int(np.argmax(least >= KEPT))
    around = slice(max(at - 1, 0), at + 1)
    peak = _MARGIN * float(np.exp(np.interp(KEPT, least[around], grid[around])))
    return tuple(np.exp(grid).tolist()), tuple(kept.tolist()), peak if least[at] >= KEPT else None

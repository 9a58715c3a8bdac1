"""A detection limit, and the curve that it is read from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import isotonic_regression

from ...files.record import Limit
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


@dataclass(frozen=True)
class DetectionLimit:
    """What `detection_limit` returns. A spot's height is its peak above the background.

    Attributes
    ----------
    peak
        The height, in the image's unit, from which a spot keeps 90% of its light. With inverted
        contrast it is the depth of a dark spot. None if it cannot be measured; see `reason`.
    heights, kept
        The curve: the share of their light that spots of each height keep on average.
    noise
        The noise's standard deviation where the spots lay. Where it is higher, so is the limit.
    in_stack
        Whether planes were denoised together. Each spot then showed in one plane only.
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
    in_stack: bool = False
    channels: tuple["DetectionLimit", ...] = ()

    @classmethod
    def of_channels(cls, limits: Sequence["DetectionLimit"]) -> "DetectionLimit":
        """Join one limit for each channel into one."""
        highest = max(limits, key=lambda one: one.peak or 0)
        return replace(highest, channels=tuple(limits)) if len(limits) > 1 else highest

    @classmethod
    def of_stored(cls, limits: Sequence[Limit]) -> "DetectionLimit":
        """Undo `stored`."""
        # Older records of a stack hold two limits, and `flashes` is the one for brief spots.
        limits = [
            one.flashes.model_copy(update={"in_stack": True}) if one.flashes else one
            for one in limits
        ]
        return cls.of_channels(
            [
                cls(
                    **one.model_dump(exclude={"heights", "kept", "flashes"}),
                    heights=tuple(one.heights),
                    kept=tuple(one.kept),
                )
                for one in limits
            ]
        )

    @property
    def each(self) -> tuple["DetectionLimit", ...]:
        """The limit of each channel, even if there is only one."""
        return self.channels or (self,)

    @property
    def flash_peak(self) -> float | None:
        """The `peak` of a stack, which is that of spots in one plane only; otherwise None."""
        return self.peak if self.in_stack else None

    def channel(self, index: int) -> "DetectionLimit":
        """Return the limit of one channel."""
        return self.channels[index] if self.channels else self

    def stored(self) -> list[Limit]:
        """Return each channel's limit as a record holds it."""
        return [
            Limit(
                peak=one.peak,
                spot_width=one.spot_width,
                noise=one.noise,
                reason=one.reason,
                heights=[float(f"{height:.4g}") for height in one.heights],
                kept=[round(share, 3) for share in one.kept],
                in_stack=one.in_stack,
            )
            for one in self.each
        ]

    def __str__(self) -> str:
        if self.peak is None:
            return f"No detection limit could be measured: {self.reason}."
        peaks = ", ".join(
            "unknown" if one.peak is None else plain(one.peak, 2) for one in self.each
        )
        return (
            f"A small spot keeps {KEPT:.0%} of its light if its peak is at least {peaks} "
            + "(by channel) " * bool(self.channels)
            + "above the background"
            + ", even if it is brief or moves" * self.in_stack
            + "."
        )


def curve_of(
    trials: Sequence[tuple[float, float]], given_back: float = 0.0
) -> tuple[tuple[float, ...], tuple[float, ...], float | None]:
    """Return heights, the shares kept and the limit, from each spot's height and share kept.

    The limit errs upwards: it is `_MARGIN` times the height at which the curve is one standard
    error above `KEPT`. Each spot also keeps the share `given_back` of what it lost.

    Examples
    --------
    >>> round(curve_of([(h, min(h / 20, 1)) for h in np.geomspace(2, 80, 2000)])[2])
    20
    """
    logs, shares = np.log(np.array(trials)[:, 0]), np.array(trials)[:, 1].clip(*_SHARES)
    shares += given_back * (1 - shares)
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

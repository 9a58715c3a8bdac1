"""The description of an image's noise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from statistics import fmean
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from ..checks import check_flag, check_number, check_range, check_table
from .spectrum import Rows, Table, from_levels, neighbour_correlations, normalised, to_levels

_RATES = ("salt", "pepper", "hot", "outliers")
_AMOUNTS = ("read_noise", "gain", "black_level", *_RATES)
_OFFSETS = ("row_offsets", "column_offsets", "fixed_pattern")
_FLAGS = ("planes_differ", "undersampled")
_TABLES = ("bend", "field", "spectrum")

Signal = TypeVar("Signal", float, NDArray[np.floating])


@dataclass(frozen=True, kw_only=True)
class NoiseModel:
    """The noise of one channel, or of several.

    A pixel of true value ``x`` has the variance ``read_noise**2 + gain * max(x - black_level, 0)``,
    times the factors of `bend` and `field`, unless it is an impulse. Amounts are in the image's
    unit, rates are shares of all pixels.

    Attributes
    ----------
    read_noise
        Standard deviation of the noise at the black level.
    gain
        Intensity per detected photon; 0 if the noise does not grow with the signal. It is
        negative for inverted contrast: the noise then grows below the black level.
    black_level
        The value of a pixel that saw no light. One image cannot tell it apart from read noise, so
        an estimate gives the darkest level that the image shows.
    bend
        Pairs (intensity, factor), by rising intensity, for a variance that is no straight line.
        Between them the factor is interpolated, and beyond them it stays.
    field
        A small grid of factors for a variance that changes over the plane. Its corners lie on the
        plane's corners.
    planes_differ
        The planes of a stack have unlike noise, so each is measured as it is denoised. The other
        fields then describe a typical plane.
    spectrum
        The noise's power at each frequency, laid out as ``numpy.fft.rfft2`` does: N rows of
        N/2 + 1 values, in any scale. A single row is the power in each wavelet level, finest
        first, over that of white noise. Empty means white.
    row_offsets, column_offsets
        Standard deviation of the offsets that whole rows, or whole columns, have.
    fixed_pattern
        Standard deviation of the part of `read_noise` that is the same in every plane.
    lag_correlation
        The correlation of the other noise between planes that lie 1, 2, … apart along the stack
        axis, as after a running average. Empty means none.
    salt, pepper
        Rates of pixels stuck at the top and at the bottom of `value_range`.
    hot
        Rate of lone hot or dead pixels that are not at the ends of the range.
    outliers
        Rate of pixels that take a random value anywhere in the range.
    undersampled
        The specimen has detail as fine as a pixel. A pixel is then taken for hot only if it leaves
        no trace in its neighbours, and only if `hot` is above 0.
    value_range
        The values at which the data are clipped; None takes the image's own extremes.
    channels
        A model for each channel, if there are several; see `of_channels`. The other fields are
        then a summary of them.

    Examples
    --------
    >>> NoiseModel(read_noise=3, gain=2, black_level=100).deviation(108)
    5.0
    """

    read_noise: float = 0.0
    gain: float = 0.0
    black_level: float = 0.0
    bend: Rows = ()
    field: Rows = ()
    planes_differ: bool = False
    spectrum: Rows = ()
    row_offsets: float = 0.0
    column_offsets: float = 0.0
    fixed_pattern: float = 0.0
    lag_correlation: tuple[float, ...] = ()
    salt: float = 0.0
    pepper: float = 0.0
    hot: float = 0.0
    outliers: float = 0.0
    undersampled: bool = False
    value_range: tuple[float, float] | None = None
    channels: tuple["NoiseModel", ...] = ()

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            "read_noise": check_number("read_noise", self.read_noise, 0),
            "gain": check_number("gain", self.gain),
            "black_level": check_number("black_level", self.black_level),
            **{name: check_flag(name, getattr(self, name)) for name in _FLAGS},
            **self._checked_tables(),
            **{name: check_number(name, getattr(self, name), 0) for name in _OFFSETS},
            "lag_correlation": tuple(
                check_number("lag_correlation", one, -1, 1)
                for one in self._listed("lag_correlation")
            ),
            "channels": self._listed("channels"),
            **{name: check_number(name, getattr(self, name), 0, 1) for name in _RATES},
        }
        if self.value_range is not None:
            checked["value_range"] = check_range("value_range", self.value_range)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.impulse_density > 1 + 1e-9:
            raise ValueError(
                f"salt, pepper, hot and outliers must add up to at most 1, "
                f"not {self.impulse_density:g}"
            )
        if self.channels and any(getattr(self, k) != v for k, v in _summary(self.channels).items()):
            raise ValueError(
                "a model of several channels only sums them up; change the models in `channels` "
                "and join them with NoiseModel.of_channels"
            )

    def _checked_tables(self) -> dict[str, Rows]:
        bend, field, spectrum = (check_table(name, getattr(self, name)) for name in _TABLES)
        if bend and (len(bend[0]) != 2 or (np.diff(np.array(bend)[:, 0]) <= 0).any()):
            raise ValueError(f"bend must be pairs (intensity, factor) by rising intensity: {bend}")
        if len(spectrum) > 1 and (len(spectrum) % 2 or len(spectrum[0]) != len(spectrum) // 2 + 1):
            raise ValueError(
                f"spectrum must have an even number N of rows with N/2 + 1 values each, not "
                f"{len(spectrum)} rows of {len(spectrum[0])}"
            )
        for name, factors in (("bend", [row[1:] for row in bend]), ("field", field)):
            if factors and np.min(factors) <= 0:
                raise ValueError(f"the factors of {name} must be above 0, not {np.min(factors):g}")
        if spectrum and not 0 <= np.min(spectrum) <= np.max(spectrum) > 0:
            raise ValueError("the factors of spectrum must be at least 0, and some above it")
        return {"bend": bend, "field": field, "spectrum": spectrum}

    def _listed(self, name: str) -> tuple[Any, ...]:
        try:
            return tuple(getattr(self, name))
        except TypeError:
            raise TypeError(f"{name} must be a sequence, not {getattr(self, name)!r}") from None

    @classmethod
    def of_channels(cls, models: Sequence["NoiseModel"]) -> "NoiseModel":
        """Join one model for each channel into one."""
        if len(models) == 1:
            return models[0]
        return cls(channels=tuple(models), **_summary(models))

    def channel(self, index: int) -> "NoiseModel":
        """Return the model of one channel; a single model serves them all."""
        return self.channels[index] if self.channels else self

    @property
    def impulse_density(self) -> float:
        """The share of pixels that carry no signal."""
        return self.salt + self.pepper + self.hot + self.outliers

    @property
    def has_noise(self) -> bool:
        """Whether there is anything to remove."""
        offsets = self.row_offsets or self.column_offsets
        return bool(self.read_noise or self.gain or self.impulse_density or offsets)

    @property
    def correlation(self) -> tuple[float, ...]:
        """The power of `spectrum` in each wavelet level, finest first; empty for white noise."""
        return to_levels(self.spectrum) if len(self.spectrum) > 1 else sum(self.spectrum, ())

    @property
    def is_correlated(self) -> bool:
        """Whether neighbouring pixels share their noise, in any channel."""
        return any(
            factor != 1 for model in self.channels or (self,) for factor in model.correlation
        )

    def variance(self, signal: Signal) -> Signal:
        """Return the noise variance of pixels whose true value is `signal`, before `field`."""
        photons = (signal - self.black_level) * self.gain
        line = self.read_noise**2 + photons * (photons > 0)
        variance: Signal = line * self.bend_at(signal) if self.bend else line
        return variance

    def bend_at(self, signal: Signal) -> Signal:
        """Return the factor of `bend` at these intensities."""
        levels, factors = np.transpose(self.bend or ((0.0, 1.0),))
        return cast(Signal, np.exp(np.interp(signal, levels, np.log(factors))))

    def field_at(self, down: NDArray[np.floating], across: NDArray[np.floating]) -> Table:
        """Return the factor of `field` on a grid of places, each from 0 to 1 along its axis."""
        logs = np.log(self.field or ((1.0,),))
        for places in (across, down):
            knots = np.linspace(0, 1, logs.shape[1])
            tents = [np.interp(places, knots, row) for row in np.eye(len(knots))]
            logs = np.einsum("kp,rk->pr", tents, logs)
        return np.asarray(np.exp(logs))

    def inverted(self) -> "NoiseModel":
        """Return the model of the negative of this model's image."""
        return replace(
            self,
            gain=-self.gain,
            black_level=-self.black_level,
            bend=tuple((-level, factor) for level, factor in reversed(self.bend)),
            salt=self.pepper,
            pepper=self.salt,
            value_range=self.value_range and (-self.value_range[1], -self.value_range[0]),
        )

    def scaled(self, factor: float) -> "NoiseModel":
        """Return the model with `factor` times the variance."""
        read_noise, pattern = self.read_noise * factor**0.5, self.fixed_pattern * factor**0.5
        return replace(self, read_noise=read_noise, fixed_pattern=pattern, gain=self.gain * factor)

    def power(self) -> Table:
        """Return the noise's power at each frequency, laid out as `spectrum`; white noise has 1."""
        return (
            normalised(self.spectrum) if len(self.spectrum) > 1 else from_levels(self.correlation)
        )

    def deviation(self, signal: Signal) -> Signal:
        """Return the noise's standard deviation in pixels whose true value is `signal`."""
        return cast(Signal, self.variance(signal) ** 0.5)

    def to_dict(self) -> dict[str, Any]:
        """Return the model as plain values, for JSON or TOML; `from_dict` restores it exactly."""
        if self.channels:
            return {"channels": [model.to_dict() for model in self.channels]}
        values: dict[str, Any] = {name: getattr(self, name) for name in _AMOUNTS}
        # The parts that a plain frame lacks are left out.
        for name in (*_OFFSETS, *_FLAGS, *_TABLES):
            if value := getattr(self, name):
                values[name] = list(map(list, value)) if name in _TABLES else value
        if len(self.spectrum) <= 1:
            values["correlation"] = values.pop("spectrum", [[]])[0]
        if self.lag_correlation:
            values["lag_correlation"] = list(self.lag_correlation)
        if self.value_range is not None:
            values["value_range"] = list(self.value_range)
        return values

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "NoiseModel":
        """Build a model from what `to_dict` returned."""
        if not isinstance(values, Mapping):
            raise TypeError(f"a noise model must be a table of names and values, not {values!r}")
        values = dict(values)
        # The stored format has a key of its own for a spectrum that is given by wavelet level.
        if (levels := values.pop("correlation", ())) not in ((), []):
            values["spectrum"] = check_table("correlation", [levels])
        known = [item.name for item in fields(cls)]
        for name in values:
            if name not in known:
                raise ValueError(f"a noise model has no {name!r}; it has {', '.join(known)}")
        if "channels" not in values:
            return cls(**values)
        if len(values) > 1 or not isinstance(values["channels"], Sequence):
            raise ValueError("a noise model with 'channels' must hold a list of them and no more")
        return cls.of_channels([cls.from_dict(model) for model in values["channels"]])

    def __str__(self) -> str:
        if self.channels:
            return "\n".join(
                f"channel {index}:\n  " + str(model).replace("\n", "\n  ")
                for index, model in enumerate(self.channels)
            )
        shared = "{1:.2f} along rows, {0:.2f} down columns".format(
            *neighbour_correlations(self.power())
        )
        offsets = f"{self.row_offsets:.3g} by row, {self.column_offsets:.3g} by column"
        rows = {
            "read noise": f"{self.read_noise:.4g}",
            "gain": f"{self.gain:.4g} per photon",
            "black level": f"{self.black_level:.6g}",
            "bend": _span([factor for _, factor in self.bend]),
            "over the field": _span(self.field),
            "planes": "differ; each is measured" if self.planes_differ else "",
            "correlation": shared if self.is_correlated else "none",
            "offsets": offsets if self.row_offsets or self.column_offsets else "",
            "fixed pattern": f"{self.fixed_pattern:.3g}" if self.fixed_pattern else "",
            "between planes": ", ".join(f"{value:.2f}" for value in self.lag_correlation),
            "salt": f"{self.salt:.2%}",
            "pepper": f"{self.pepper:.2%}",
            "hot or dead": f"{self.hot:.3%}",
            "other outliers": f"{self.outliers:.2%}",
            "fine detail": "as fine as a pixel; kept" if self.undersampled else "",
            "range": "{:.6g} to {:.6g}".format(*self.value_range)
            if self.value_range
            else "from the image",
        }
        return "\n".join(f"{name:15}{text}" for name, text in rows.items() if text)


def with_alpha(model: NoiseModel, colours: int) -> NoiseModel:
    """Return `model` for this many colours and an opacity, which has no noise and so is kept."""
    return NoiseModel.of_channels([*map(model.channel, range(colours)), NoiseModel()])


def _span(factors: Rows | list[float]) -> str:
    return f"variance times {np.min(factors):.2g} to {np.max(factors):.2g}" if factors else ""


def _summary(models: Sequence[NoiseModel]) -> dict[str, Any]:
    if not models or not all(isinstance(m, NoiseModel) and not m.channels for m in models):
        raise TypeError(f"channels must be one NoiseModel for each channel, not {models!r}")
    summary: dict[str, Any] = {name: fmean(getattr(m, name) for m in models) for name in _AMOUNTS}
    plain = dict.fromkeys((*_TABLES, "lag_correlation"), ()) | dict.fromkeys(_OFFSETS, 0.0)
    ends = [end for model in models for end in model.value_range or ()]
    return summary | plain | {"value_range": (min(ends), max(ends)) if ends else None}

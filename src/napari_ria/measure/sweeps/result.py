"""A finished sweep: its scores, its table and its plot."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ...checks import Pixels, check_choice
from ...settings import Settings
from ..tables import save_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, kw_only=True)
class Sweep:
    """The scores of a denoiser at each value of one parameter.

    Attributes
    ----------
    parameter, values
        What was varied, and over what.
    scores
        Arrays of shape (values, trials), by name; NaN where there is no score. With a reference:
        ``psnr``, ``ssim``, ``noisy_psnr``, ``noisy_ssim`` and, if asked for, ``fit_1_psnr``,
        ``fit_1_ssim`` and so on. Without one: ``risk``, as in `Assessment`. Always ``seconds``,
        for one run.
    settings
        For each value, the settings of the first trial, with the noise model that it used.
    images
        The first trial's results along a new first axis, or None if they were not kept. For a
        DataArray it is one too, and the new dim has the parameter's name and values.
    data_range
        What PSNR and SSIM are relative to; None without a reference.
    reason
        Why `best` is None; otherwise empty.
    """

    parameter: str
    values: tuple[float, ...]
    scores: Mapping[str, NDArray[np.float64]] = field(repr=False)
    settings: tuple[Settings, ...] = field(repr=False)
    images: Pixels | None = field(repr=False)
    data_range: float | None
    reason: str

    @property
    def trials(self) -> int:
        """The number of runs at each value."""
        return int(self.scores["seconds"].shape[1])

    @property
    def best(self) -> float | None:
        """The value with the highest mean PSNR or, with no reference, the lowest mean risk."""
        if self.reason:
            return None
        merit = self.mean("psnr") if "psnr" in self.scores else -self.mean("risk")
        return self.values[int(merit.argmax())]

    def mean(self, score: str) -> NDArray[np.float64]:
        """Return a score's mean over the trials, for each value."""
        return np.asarray(self._trials_of(score).mean(axis=1))

    def deviation(self, score: str) -> NDArray[np.float64]:
        """Return a score's standard deviation over the trials; NaN if there was only one."""
        trials = self._trials_of(score)
        if self.trials == 1:
            return np.full(len(trials), np.nan)
        # An exact result has an infinite PSNR, and so no deviation.
        with np.errstate(invalid="ignore"):
            return np.asarray(trials.std(axis=1, ddof=1))

    def table(self) -> tuple[list[str], list[list[float]]]:
        """Return headings, and a row for each value with every score's mean and deviation."""
        columns: dict[str, list[float]] = {self.parameter: list(self.values)}
        for name in self.scores:
            columns[name] = self.mean(name).tolist()
            if self.trials > 1:
                columns[f"{name}_sd"] = self.deviation(name).tolist()
        columns["trials"] = [self.trials] * len(self.values)
        if self.data_range is not None:
            columns["data_range"] = [self.data_range] * len(self.values)
        return list(columns), [list(row) for row in zip(*columns.values(), strict=True)]

    def save_csv(self, path: str | PathLike[str]) -> None:
        """Write `table` as CSV."""
        save_csv(path, *self.table())

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw the scores with error bars of one standard deviation, on a new figure by default."""
        from .plot import plot_sweep

        curves = {name: (self.mean(name), self.deviation(name)) for name in self.scores}
        return plot_sweep(self.parameter, self.values, curves, self.best, self.reason, figure)

    def _trials_of(self, score: str) -> NDArray[np.float64]:
        return self.scores[check_choice("score", score, list(self.scores))]

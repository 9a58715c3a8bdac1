"""The plot of a sweep."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from .parameters import PARAMETERS

_LABELS = {"psnr": "PSNR (dB)", "ssim": "SSIM", "risk": "Estimated error"}


def plot_sweep(
    parameter: str,
    tried: Sequence[float],
    curves: Mapping[str, tuple[NDArray[np.float64], NDArray[np.float64]]],
    best: float | None,
    reason: str,
    figure: Figure | None = None,
) -> Figure:
    """Draw one panel for each main score, replacing what `figure` held.

    `curves` holds each score's mean and deviation at the values that were `tried`. `reason` says
    why there is no `best` one.
    """
    if figure is None:
        figure = Figure(figsize=(5.5, 5), layout="constrained")
    figure.clear()
    shown = ["psnr", "ssim"] if "psnr" in curves else ["risk"]
    order = np.argsort(tried)
    values = np.array(tried)[order]
    panels = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
    for axes, score in zip(panels, shown, strict=True):
        fits = [name for name in curves if name.startswith("fit_") and name.endswith(score)]
        for name in (score, *fits):
            mean, deviation = (part[order] for part in curves[name])
            axes.errorbar(
                values,
                np.where(np.isfinite(mean), mean, np.nan),
                yerr=None if np.isnan(deviation).all() else np.nan_to_num(deviation),
                label="result" if name == score else f"fit {name.split('_')[1]}",
                linewidth=1.8 if name == score else 0.8,
                marker="o",
                markersize=4 if name == score else 2,
                capsize=3,
            )
        if best is not None:
            axes.axvline(best, color="grey", linestyle=":", linewidth=1)
        if fits and score == shown[0]:
            axes.legend(fontsize="small", ncols=3, frameon=False)
        axes.set_ylabel(_LABELS[score])
        axes.ticklabel_format(axis="y", useOffset=False)
    if np.isnan(curves[shown[0]][0]).all():
        panels[0].set_title(reason, fontsize="medium", wrap=True)
    panels[-1].set_xlabel(PARAMETERS[parameter].label)
    if values.dtype.kind == "i":
        panels[-1].xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    return figure

"""The plot of a sweep."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .parameters import PARAMETERS

if TYPE_CHECKING:
    from .run import Sweep

_LABELS = {
    "psnr": "PSNR (dB)",
    "ssim": "SSIM",
    "risk": "Estimated error",
    "residual_ratio": "Removed",
    "residual_structure": "Structure",
}


def plot_sweep(sweep: "Sweep", figure: Figure | None = None) -> Figure:
    """Draw one panel for each main score of `sweep`, replacing what `figure` held."""
    if figure is None:
        figure = Figure(figsize=(5.5, 5), layout="constrained")
    figure.clear()
    if "psnr" in sweep.scores:
        shown = ["psnr", "ssim"]
    elif sweep.reason:
        shown = ["residual_ratio", "residual_structure"]
    else:
        shown = ["risk"]
    order = np.argsort(sweep.values)
    values = np.array(sweep.values)[order]
    panels = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
    for axes, score in zip(panels, shown, strict=True):
        fits = [name for name in sweep.scores if name.startswith("fit_") and name.endswith(score)]
        for name in (score, *fits):
            mean = sweep.mean(name)[order]
            axes.errorbar(
                values,
                np.where(np.isfinite(mean), mean, np.nan),
                yerr=np.nan_to_num(sweep.deviation(name)[order]) if sweep.trials > 1 else None,
                label="result" if name == score else f"fit {name.split('_')[1]}",
                linewidth=1.8 if name == score else 0.8,
                marker="o",
                markersize=4 if name == score else 2,
                capsize=3,
            )
        if sweep.best is not None:
            axes.axvline(sweep.best, color="grey", linestyle=":", linewidth=1)
        if fits and score == shown[0]:
            axes.legend(fontsize="small", ncols=3, frameon=False)
        axes.set_ylabel(_LABELS[score])
        axes.ticklabel_format(axis="y", useOffset=False)
    panels[-1].set_xlabel(PARAMETERS[sweep.parameter].label)
    if values.dtype.kind == "i":
        panels[-1].xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    return figure

"""The plots of the paper's experiments."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from napari_ria import Sweep, denoise
from napari_ria.measure.sweeps.parameters import PARAMETERS
from napari_ria.settings import published_settings

from ..report import Plot
from .experiments import LITERAL, PUBLISHED, READINGS, Noise, Results

_SCORES = {"psnr": "PSNR (dB)", "ssim": "SSIM"}


def plot_parameter(parameter: str, curves: Mapping[tuple[str, Noise], Sweep]) -> Plot:
    """Draw PSNR and SSIM against one parameter, for each reading and noise."""
    figure, panels = _panels(parameter)
    for score, axes in panels.items():
        for (reading, (density, sigma)), found in curves.items():
            axes.errorbar(
                found.values,
                found.mean(score),
                np.nan_to_num(found.deviation(score)),
                fmt=".-" if reading == PUBLISHED else ".--",
                label=f"{reading}, ρ {density:g}, σ {sigma:g}",
            )
        if parameter == "partitions":
            axes.set_xticks(found.values)
    return _finished(parameter, figure)


def plot_density(results: Results) -> Plot:
    """Draw PSNR and SSIM against the impulse density, for each reading and peer."""
    figure, panels = _panels("impulse_density")
    for score, axes in panels.items():
        for method in results.first:
            values = [getattr(contest[method], score) for contest in results.density.values()]
            style = ".-" if method in READINGS else ".:"
            axes.plot(list(results.density), values, style, label=method)
    return _finished("impulse_density", figure)


def plot_images(results: Results) -> Plot:
    """Show each image clean and noisy, and what two readings of the method make of it."""
    figure = Figure(figsize=(6.4, 1.55 * len(results.cases)), layout="constrained")
    grid = figure.subplots(len(results.cases), 4, squeeze=False)
    for row, case in zip(grid, results.cases, strict=True):
        pictures = {"clean": case.clean, "noisy": case.noisy}
        for reading in (LITERAL, PUBLISHED):
            settings = published_settings().keywords() | READINGS[reading]
            pictures[reading] = denoise(case.noisy, **settings)
        for axes, (title, picture) in zip(row, pictures.items(), strict=True):
            axes.imshow(picture, cmap="gray", vmin=0, vmax=255)
            axes.set(xticks=[], yticks=[], title=title if case is results.cases[0] else "")
        height, width = case.clean.shape
        row[0].set_ylabel(f"{case.name}\n{width}×{height}", parse_math=False)
    return Plot("images", "Each image: clean, noisy and denoised", figure)


def _panels(parameter: str) -> tuple[Figure, dict[str, Axes]]:
    figure = Figure(figsize=(9, 2.9), layout="constrained")
    panels = dict(zip(_SCORES, figure.subplots(1, 2), strict=True))
    for score, axes in panels.items():
        axes.set(xlabel=PARAMETERS[parameter].label, ylabel=_SCORES[score])
        axes.grid(color="0.8", linewidth=0.5)
    return figure, panels


def _finished(parameter: str, figure: Figure) -> Plot:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside right center", frameon=False, fontsize="small")
    description = f"PSNR and SSIM against {PARAMETERS[parameter].label.lower()}"
    return Plot(parameter.replace("_", "-"), description, figure)

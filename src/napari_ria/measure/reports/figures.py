"""The figures of a report, which the widgets draw too."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ...noise.model import NoiseModel
from ...plain_numbers import plain
from ..limit.limits import KEPT, DetectionLimit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BLUE, ORANGE = "#3d9be9", "#ff9d2e"


def draw_noise_curve(axes: "Axes", model: NoiseModel) -> None:
    """Draw the noise's standard deviation at each intensity."""
    levels = np.linspace(*_intensities(model), 200)
    deviation = model.deviation(levels)
    axes.plot(levels, deviation, color=BLUE)
    if model.field:
        low, high = np.sqrt([np.min(model.field), np.max(model.field)])
        axes.fill_between(levels, low * deviation, high * deviation, color=BLUE, alpha=0.3, lw=0)
    axes.set(xlabel="Intensity", ylabel="Deviation", ylim=(0, 1.1 * axes.dataLim.y1 or 1))
    axes.margins(x=0)


def _intensities(model: NoiseModel) -> tuple[float, float]:
    """Return the model's range or, if it states none, one that shows its shape."""
    if model.value_range and model.value_range[0] < model.value_range[1]:
        return model.value_range
    reach = 1000 * model.gain or 100 * model.read_noise or 1
    ends = [model.black_level, model.black_level + reach, *(level for level, _ in model.bend)]
    return min(ends), max(ends)


def draw_limit(axes: "Axes", limit: DetectionLimit) -> None:
    """Draw the share of their light that spots of each height keep."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    axes.plot(limit.heights, 100 * np.array(limit.kept), color=BLUE)
    axes.axhline(100 * KEPT, color="grey", linewidth=0.6)
    axes.set(xscale="log", xlabel="Height of a spot", ylabel="Light kept (%)", ylim=(0, 115))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: plain(value)))
    axes.xaxis.set_minor_formatter(NullFormatter())


def draw_planted(both: list["Axes"], picture: None, limit: DetectionLimit) -> None:
    pass


def draw_panels(figure: "Figure", raw: NDArray[Any], result: NDArray[Any]) -> None:
    """Draw a plane, its result and the residual, with the same span from black to white."""
    low, high = limits_of(result)
    with np.errstate(invalid="ignore"):
        residual = np.subtract(raw, result, dtype=float)
    # The noise must fit too, and impulses need not.
    noise = abs(residual[np.isfinite(residual)])
    room = 2 * float(np.median(noise)) if noise.size else 0.0
    low, high = low - room, high + room
    panels, half = figure.subplots(1, 3), (high - low) / 2
    _show(panels[0], raw, low, high, "Raw")
    figure.colorbar(_show(panels[1], result, low, high, "Denoised"), ax=panels[1], shrink=0.8)
    shown = _show(panels[2], residual, -half, half, "Residual (raw − denoised)")
    figure.colorbar(shown, ax=panels[2], shrink=0.8)


def limits_of(values: NDArray[Any]) -> tuple[float, float]:
    """Return the values that are shown as black and as white."""
    values = values[np.isfinite(values)].astype(float)
    # A mark for no data lies far beyond all that was measured.
    values = values[abs(values) < 1e12 * np.median(abs(values)) + 1e12] if values.size else values
    low, high = np.percentile(values, (0.1, 99.9)).tolist() if values.size else (0, 1)
    return low, high if high > low else low + max(abs(low), 1) / 100


def _show(axes: "Axes", plane: NDArray[Any], low: float, high: float, title: str) -> Any:
    axes.set_axis_off()
    axes.set_title(title, fontsize="medium")
    shown = np.clip(np.asarray(plane, float), low, high)
    return axes.imshow(shown, "gray", vmin=low, vmax=high, interpolation="nearest")

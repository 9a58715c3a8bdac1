"""The pictures of a report, each as a PNG in base 64."""

import base64
import io
from typing import TYPE_CHECKING

import numpy as np

from ...noise.model import NoiseModel
from ...plain_numbers import plain
from ..limit.limits import KEPT, DetectionLimit
from ..photometry import Numbers

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BLUE, _ORANGE = "#3d9be9", "#ff9d2e"


def planes(raw: Numbers, result: Numbers) -> str:
    """Draw a plane, its result and their difference, with the same span from black to white."""
    low, high = _span_of(result)
    with np.errstate(invalid="ignore"):
        removed = raw - result
    # The noise must fit too, and impulses need not.
    noise = abs(removed[np.isfinite(removed)])
    room = 2 * float(np.median(noise)) if noise.size else 0.0
    low, high, half = low - room, high + room, (high - low) / 2 + room
    figure = _figure(float(np.clip(3.2 * raw.shape[0] / raw.shape[1], 1, 4)) + 0.4)
    panels = {
        "Raw": (raw, low, high),
        "Denoised": (result, low, high),
        "Removed (raw − denoised)": (removed, -half, half),
    }
    for axes, (title, (plane, black, white)) in zip(
        figure.subplots(1, 3), panels.items(), strict=True
    ):
        axes.set_axis_off()
        axes.set_title(title, fontsize="medium")
        plane = plane.clip(black, white)
        shown = axes.imshow(plane, "gray", vmin=black, vmax=white, interpolation="nearest")
        if title != "Raw":
            figure.colorbar(shown, ax=axes, shrink=0.8)
    return _encoded(figure)


def curves(noise: NoiseModel, result: Numbers, limit: DetectionLimit | None) -> str:
    """Draw the noise at the intensities that `result` has, and the curve of the limit."""
    figure = _figure(2.6)
    left, right = figure.subplots(1, 2)
    _draw_noise(left, noise, np.linspace(*_span_of(result), 200))
    if limit and limit.heights:
        _draw_limit(right, limit)
    else:
        right.set_axis_off()
    return _encoded(figure)


def _draw_noise(axes: "Axes", model: NoiseModel, levels: Numbers) -> None:
    deviation = model.deviation(levels)
    axes.plot(levels, deviation, color=_BLUE)
    if model.field:
        low, high = np.sqrt([np.min(model.field), np.max(model.field)])
        axes.fill_between(levels, low * deviation, high * deviation, color=_BLUE, alpha=0.3, lw=0)
    axes.set_title("Noise", fontsize="medium")
    axes.set(xlabel="Intensity", ylabel="Standard deviation", ylim=(0, 1.1 * axes.dataLim.y1 or 1))
    axes.margins(x=0)


def _draw_limit(axes: "Axes", limit: DetectionLimit) -> None:
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    axes.plot(limit.heights, 100 * np.array(limit.kept), color=_BLUE)
    if limit.peak is not None:
        axes.plot([limit.peak] * 2, [0, 100 * KEPT], ":o", color=_ORANGE, markevery=[1], ms=4)
    axes.axhline(100 * KEPT, color="grey", linewidth=0.6)
    axes.set_title("Detection limit", fontsize="medium")
    axes.set(xlabel="A spot's peak above the background", ylabel="Light kept (%)")
    axes.set(xscale="log", ylim=(0, 115))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: plain(value)))
    axes.xaxis.set_minor_formatter(NullFormatter())


def _span_of(values: Numbers) -> tuple[float, float]:
    """Return the values that are shown as black and as white."""
    values = values[np.isfinite(values)]
    # A mark for no data lies far beyond all that was measured.
    values = values[abs(values) < 1e12 * np.median(abs(values)) + 1e12] if values.size else values
    low, high = np.percentile(values, (0.1, 99.9)).tolist() if values.size else (0, 1)
    return low, high if high > low else low + max(abs(low), 1) / 100


def _figure(inches_high: float) -> "Figure":
    from matplotlib.figure import Figure

    return Figure((11, inches_high), dpi=130, layout="constrained")


def _encoded(figure: "Figure") -> str:
    from PIL import Image

    drawn, stored = io.BytesIO(), io.BytesIO()
    figure.savefig(drawn, format="tiff", dpi="figure")
    # Noise does not compress, and a palette takes a third of the room.
    with Image.open(drawn) as picture:
        picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(stored, "PNG")
    return base64.b64encode(stored.getvalue()).decode()

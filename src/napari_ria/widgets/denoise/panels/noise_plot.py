"""Drawing one channel's noise: its deviation, its spectrum and the excluded area."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ....measure.reports.figures import ORANGE, draw_noise_curve
from ....noise.model import NoiseModel
from ....noise.spectrum import resampled
from ....plain_numbers import plain
from ..work import Excluded

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TOOLTIP = """\
Top: the noise's standard deviation at each intensity. A band
shows how far it changes over the field.
Left: its power at each frequency, with zero in the middle.
Plain grey is independent noise; red is more, blue is less.
Right: in orange, the pixels that are copied unchanged."""

_DATA = "#6b7280"
# Odd, so that zero frequency lies in the middle.
_SPECTRUM_SIDE = 33
# The colours of the spectrum reach at least this factor, so that small ripples look small.
_LEAST_FACTOR = 4.0


def draw_noise(figure: "Figure", model: NoiseModel, excluded: Excluded | None) -> None:
    """Draw the three panels; the third stays empty until the image has been looked at."""
    panels = figure.subplot_mosaic("cc;se", height_ratios=(1, 1.1))
    draw_noise_curve(panels["c"], model)
    _draw_spectrum(panels["s"], model)
    panels["e"].set_axis_off()
    if excluded is not None:
        from matplotlib.colors import ListedColormap

        colours = ListedColormap([_DATA, ORANGE])
        panels["e"].imshow(
            excluded.thumbnail, cmap=colours, vmin=0, vmax=1, interpolation="nearest"
        )
        panels["e"].set_title(f"Excluded: {percent(excluded.share)}", fontsize="medium")


def percent(share: float) -> str:
    """Return a share to two digits, or "none"."""
    return f"{plain(100 * share, 2)}%" if share else "none"


def _draw_spectrum(axes: Any, model: NoiseModel) -> None:
    half = np.log2(resampled(model.power(), (_SPECTRUM_SIDE, _SPECTRUM_SIDE)))
    half = np.fft.fftshift(half, axes=0)
    # The power at a frequency is also that at its negative.
    whole = np.hstack([half[::-1, :0:-1], half])
    reach = max(float(whole.max()), np.log2(_LEAST_FACTOR))
    axes.imshow(whole, cmap="coolwarm", vmin=-reach, vmax=reach, extent=(-0.5, 0.5, 0.5, -0.5))
    axes.set_title("Spectrum" if model.is_correlated else "Spectrum: flat", fontsize="medium")
    axes.set(xticks=(-0.5, 0, 0.5), yticks=(-0.5, 0, 0.5), xlabel="Cycles a pixel")

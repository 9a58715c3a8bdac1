"""Drawing one curve for each compared layer."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw_curves(
    figure: "Figure",
    places: NDArray[Any],
    names: list[str],
    curves: list[NDArray[np.float64]],
    noisy: int | None,
    noisy_style: dict[str, Any],
) -> "Axes":
    """Plot `curves` under a legend of their `names`; that at the index `noisy` is grey."""
    axes = figure.subplots()
    faint = {"color": "grey"} | noisy_style
    lines = [
        axes.plot(places, curve, **(faint if index == noisy else {"linewidth": 1}))[0]
        for index, curve in enumerate(curves)
    ]
    labels = [name if len(name) <= 17 else f"{name[:5]}…{name[-11:]}" for name in names]
    if lines:
        figure.legend(
            lines,
            labels,
            loc="outside upper center",
            ncols=3,
            frameon=False,
            fontsize="small",
            labelspacing=0.2,
            columnspacing=1,
            handlelength=1.2,
        )
    return axes

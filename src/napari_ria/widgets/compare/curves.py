"""Drawing and exporting one curve for each compared layer."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..controls.base import TaskWidget
from ..controls.fields import row
from ..controls.table import export_buttons

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class CurveTable:
    """Buttons that copy and save the curves of a plot; they show only while there are any."""

    def __init__(self, owner: TaskWidget, file_name: str) -> None:
        self.buttons = export_buttons(self.export, file_name, owner.attempt)
        self.buttons[0].text, self.buttons[1].text = "Copy the curves", "Save the curves…"
        self.widget = row(*self.buttons)
        self._columns: list[tuple[str, NDArray[Any]]] = []
        self.clear()

    def hold(
        self, places: dict[str, NDArray[Any]], names: list[str], curves: list[NDArray[np.float64]]
    ) -> None:
        """Keep the `curves` with these `names`, after columns that say where each point lies."""
        self._columns = [*places.items(), *zip(names, curves, strict=True)]
        self.widget.visible = bool(curves)

    def clear(self) -> None:
        """Keep nothing."""
        self.hold({}, [], [])

    def export(self) -> tuple[list[str], list[tuple[Any, ...]]]:
        """Return the headings and the rows."""
        columns = (values.tolist() for _, values in self._columns)
        return [name for name, _ in self._columns], list(zip(*columns, strict=True))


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
    labels = [name if len(name) <= 25 else f"{name[:8]}…{name[-16:]}" for name in names]
    if lines:
        figure.legend(
            lines,
            labels,
            loc="outside upper center",
            ncols=2,
            frameon=False,
            fontsize="small",
            labelspacing=0.2,
            columnspacing=1,
            handlelength=1.2,
        )
    return axes

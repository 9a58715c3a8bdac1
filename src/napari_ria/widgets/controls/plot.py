"""A matplotlib plot in napari's colours, which imports matplotlib only when first drawn."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from napari.utils.theme import get_theme

from .base import TaskWidget
from .fields import column

if TYPE_CHECKING:
    from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
    from matplotlib.figure import Figure

_FONT_POINTS = 8


class Plot:
    """Lay out `holder`; it takes no room until `draw` is called."""

    def __init__(self, owner: TaskWidget, tooltip: str) -> None:
        self.holder = column()
        self.holder.visible = False
        self.canvas: FigureCanvasQTAgg | None = None
        self._viewer, self._tooltip = owner.viewer, tooltip
        owner.subscribe(owner.viewer.events.theme, self._paint)

    def draw(self, artist: Callable[["Figure"], object], height: int) -> None:
        """Show what `artist` draws on an empty figure."""
        from matplotlib import rc_context
        from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
        from matplotlib.figure import Figure

        if self.canvas is None:
            self.canvas = FigureCanvasQTAgg(Figure((2.5, 2), layout="constrained"))  # type: ignore[no-untyped-call]
            self.canvas.setToolTip(self._tooltip)
            self.holder.native.layout().addWidget(self.canvas)
        self.canvas.setFixedHeight(height)
        self.canvas.figure.clear()
        # A layer's name may hold dollar signs, and is no formula.
        with rc_context(
            {"font.size": _FONT_POINTS, "text.parse_math": False, "text.usetex": False}
        ):
            artist(self.canvas.figure)
        self.holder.visible = True
        self._paint()

    def hide(self) -> None:
        """Give the room back."""
        self.holder.visible = False

    def _paint(self) -> None:
        if self.canvas is None:
            return
        from matplotlib.text import Text

        theme = get_theme(self._viewer.theme)
        ink, paper = theme.text.as_hex(), theme.background.as_hex()
        figure = self.canvas.figure
        figure.set_facecolor(paper)
        for axes in figure.axes:
            axes.set_facecolor(paper)
            axes.tick_params(colors=ink, labelsize=_FONT_POINTS)
            axes.spines[:].set_color(ink)
            axes.spines[["top", "right"]].set_visible(False)
        for text in figure.findobj(Text):
            text.set_color(ink)
        self.canvas.draw_idle()  # type: ignore[no-untyped-call]

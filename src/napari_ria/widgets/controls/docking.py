"""Sharing one place in the window: napari stacks docks, which squeezes all but the first."""

from typing import Any

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QDockWidget, QMainWindow

_MARK = "napari_ria_panel"


def dock_as_tab(panel: Any) -> None:
    """Once napari has docked `panel`, make it a tab beside the plugin's other widgets."""
    panel.setProperty(_MARK, True)
    timer = QTimer(panel)
    timer.setSingleShot(True)
    timer.timeout.connect(lambda: _join_others(panel.parent()))
    timer.start()


def _join_others(dock: Any) -> None:
    window = dock.parent() if isinstance(dock, QDockWidget) else None
    if not isinstance(window, QMainWindow) or dock.isFloating() or window.tabifiedDockWidgets(dock):
        return
    for other in window.findChildren(QDockWidget):
        panel = other.widget()
        if (
            other is not dock
            and panel is not None
            and panel.property(_MARK)
            and not (other.isFloating() or other.isHidden())
            and window.dockWidgetArea(other) == window.dockWidgetArea(dock)
        ):
            window.tabifyDockWidget(other, dock)
            # The tab exists only after the next layout.
            QTimer.singleShot(0, dock.raise_)
            return

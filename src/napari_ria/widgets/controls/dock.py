"""A widget's dock: making it a tab, and noticing that it closes, which napari does not tell."""

from collections.abc import Callable

from qtpy.QtCore import QEvent, QObject, QTimer
from qtpy.QtWidgets import QDockWidget, QMainWindow, QWidget

from .fields import debounce_timer

_MARK = "napari_ria_panel"


class CloseWatcher(QObject):
    """Calls `closed` when a widget, its dock or napari's window closes; hiding a dock is not."""

    def __init__(self, widget: QWidget, closed: Callable[[], None]) -> None:
        super().__init__(widget)
        self._closed = closed
        self.watch()

    def watch(self) -> None:
        """Watch the widget and all that now holds it."""
        holder: QObject | None = self.parent()
        while holder is not None:
            holder.installEventFilter(self)
            holder = holder.parent()

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if watched is None or event is None:
            return False
        kind, is_window = event.type(), isinstance(watched, QMainWindow)
        if kind == QEvent.Type.Close:
            # napari may still ask "really close?" after a click on its window's cross.
            closed = not (is_window and event.spontaneous())
        elif kind == QEvent.Type.Hide:
            # Minimising is spontaneous.
            closed = is_window and not event.spontaneous()
        else:
            closed = (
                kind == QEvent.Type.ParentChange
                and watched is self.parent()
                and watched.parent() is None
            )
        if closed:
            self._closed()
        elif kind == QEvent.Type.Show:
            self.watch()
        return False


def dock_as_tab(panel: QWidget) -> None:
    """Once napari has docked `panel`, make it a tab: stacked docks squeeze each other."""
    panel.setProperty(_MARK, True)
    debounce_timer(panel, 0, lambda: _join_others(panel.parent())).start()


def _join_others(dock: QObject | None) -> None:
    if not isinstance(dock, QDockWidget) or not isinstance(window := dock.parent(), QMainWindow):
        return
    if dock.isFloating() or window.tabifiedDockWidgets(dock):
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

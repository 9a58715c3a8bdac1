"""Noticing that a widget was closed, which napari does not tell it."""

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QEvent, QObject
from qtpy.QtWidgets import QMainWindow


class CloseWatcher(QObject):
    """Calls `closed` when a widget, its dock or napari's window closes; hiding a dock is not."""

    def __init__(self, widget: Any, closed: Callable[[], None]) -> None:
        super().__init__(widget)
        self._closed = closed
        self.watch()

    def watch(self) -> None:
        """Watch the widget and all that now holds it."""
        holder = self.parent()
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

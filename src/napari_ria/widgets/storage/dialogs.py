"""The dialogs and notifications of the reader and the writer. None keeps a script waiting."""

import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from napari import current_viewer
from napari.utils.notifications import show_error, show_info, show_warning
from qtpy import QtWidgets
from qtpy.QtCore import QElapsedTimer, Qt, QTimer

from ...files.formats import describe_error

# A save that ends sooner shows no dialog.
_PROGRESS_DELAY_MS = 500


def _window() -> QtWidgets.QWidget | None:
    """Return the window on the screen; None if there is none, or this thread may not use it."""
    if threading.current_thread() is not threading.main_thread():
        return None
    every = QtWidgets.QApplication.topLevelWidgets()
    shown = [one for one in every if isinstance(one, QtWidgets.QMainWindow) and one.isVisible()]
    return max(shown, key=lambda one: one.isActiveWindow(), default=None)


class SceneChooser(QtWidgets.QDialog):
    """A file and the scenes that `list_scenes` finds in it, of which any number can be selected."""

    def __init__(self, list_scenes: Callable[[Path], list[str]], path: Path | None) -> None:
        super().__init__(_window())
        self.setWindowTitle("Open scenes")
        self.path, self._list_scenes = Path(), list_scenes
        self._label = QtWidgets.QLabel("Choose a file, or the folder of an OME-Zarr.")
        self._label.setTextFormat(Qt.TextFormat.PlainText)
        self._label.setWordWrap(True)
        self._scenes = QtWidgets.QListWidget()
        self._scenes.setSelectionMode(QtWidgets.QListWidget.SelectionMode.ExtendedSelection)
        self._scenes.itemDoubleClicked.connect(self.accept)
        ask, row = QtWidgets.QFileDialog, QtWidgets.QHBoxLayout()
        actions: dict[str, Callable[[], object]] = {
            "File…": lambda: self._load(ask.getOpenFileName(self, "", str(self.path))[0]),
            "Folder…": lambda: self._load(ask.getExistingDirectory(self, "", str(self.path))),
            "Select all": self._scenes.selectAll,
            "Cancel": self.reject,
            "Open": self.accept,
        }
        for text, action in actions.items():
            row.addWidget(button := QtWidgets.QPushButton(text))
            button.clicked.connect(action)
        row.insertStretch(3)
        button.setDefault(True)
        button.setEnabled(False)
        self._scenes.itemSelectionChanged.connect(lambda: button.setEnabled(bool(self.chosen())))
        layout = QtWidgets.QVBoxLayout(self)
        layout.addWidget(self._label)
        layout.addWidget(self._scenes)
        layout.addLayout(row)
        self.resize(520, 340)
        self._load(path)

    def chosen(self) -> list[int]:
        """Return the numbers of the selected scenes."""
        return sorted(index.row() for index in self._scenes.selectedIndexes())

    def _load(self, path: str | Path | None) -> None:
        if not path:
            return
        self.path = Path(path)
        self._scenes.clearSelection()
        self._scenes.clear()
        try:
            self._scenes.addItems(self._list_scenes(self.path))
        except (ValueError, OSError, MemoryError) as error:
            self._label.setText(cannot_open(self.path, error))
        else:
            self._label.setText(f"Select the scenes of {self.path.name} to open.")
            self._scenes.setCurrentRow(0)


def cannot_open(path: Path, error: Exception) -> str:
    """Return the message for a file that fails to open."""
    return f"{path.name} cannot be opened: {describe_error(error)}"


@contextmanager
def cancellable() -> Iterator[Callable[[], None]]:
    """Yield a checkpoint that keeps a window responsive during a save, and lets it cancel."""
    if (window := _window()) is None:
        yield lambda: None
        return
    dialog = QtWidgets.QProgressDialog("Saving…", "Cancel", 0, 0, window)
    dialog.setWindowModality(Qt.WindowModality.ApplicationModal)
    clock = QElapsedTimer()
    clock.start()

    def checkpoint() -> None:
        # Events wait until the dialog shields the layers from them.
        if clock.hasExpired(_PROGRESS_DELAY_MS):
            dialog.show()
            QtWidgets.QApplication.processEvents()
        if dialog.wasCanceled():
            raise InterruptedError("it was cancelled")

    try:
        yield checkpoint
    finally:
        dialog.reset()
        dialog.deleteLater()


def notify_saved(text: str) -> None:
    """Show `text` in the window, if there is one."""
    if _window() is not None:
        show_info(text)


def notify_error(text: str) -> None:
    """Show `text` in the window, if there is one, after the error that napari will show."""
    if _window() is not None:
        QTimer.singleShot(0, lambda: show_error(text))


def notify_remarks(name: str, remarks: Sequence[str]) -> None:
    """Pass on remarks about a file: in the viewer if there is one, else as a warning."""
    if not remarks:
        return
    text = f"{name}: {'; '.join(dict.fromkeys(remarks))}."
    if current_viewer() is None:
        warnings.warn(text, stacklevel=2)
    else:
        # napari's save dialog swallows warnings.
        show_warning(text)

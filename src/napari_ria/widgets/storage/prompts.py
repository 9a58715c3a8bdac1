"""What the reader and the writer ask and tell a person. A script is never kept waiting."""

import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from napari import current_viewer
from napari.utils.notifications import show_info, show_warning
from qtpy.QtCore import QElapsedTimer, Qt
from qtpy.QtWidgets import (
    QAbstractItemView,
    QApplication,
    QDialog,
    QDialogButtonBox,
    QLabel,
    QListWidget,
    QMainWindow,
    QProgressDialog,
    QVBoxLayout,
    QWidget,
)

# A save that ends sooner shows no dialog.
_PATIENCE_MS = 500


def is_opened_by_hand() -> bool:
    """Tell whether the file comes from the File menu, a drop or napari's command line."""
    return _is_called_from("_qt_open")


def is_chosen_by_napari() -> bool:
    """Tell whether napari picked this reader, as the preferred or the only one for the file."""
    return _is_called_from("_open_or_raise_error")


def _is_saved_by_hand() -> bool:
    return _is_called_from("_save_layers_dialog")


def _is_called_from(function: str) -> bool:
    # napari tells a plugin nothing of who asks, and a running event loop is no sign: scripts run
    # in its console too. Should napari rename the function, no dialog appears and nothing blocks.
    return any(
        frame.f_code.co_name == function and frame.f_globals["__name__"].startswith("napari.")
        for frame, _ in traceback.walk_stack(None)
    )


def _window() -> QWidget | None:
    """Return the window whose style a dialog takes."""
    shown = [one for one in QApplication.topLevelWidgets() if isinstance(one, QMainWindow)]
    return max(shown, key=lambda one: (one.isActiveWindow(), one.isVisible()), default=None)


class SceneChooser(QDialog):
    """A list of a file's scenes, of which any number can be selected."""

    def __init__(self, name: str, lines: Sequence[str]) -> None:
        super().__init__(_window())
        self.setWindowTitle("Choose scenes")
        label = QLabel(f"{name} holds {len(lines)} scenes. Select those to open.")
        label.setTextFormat(Qt.TextFormat.PlainText)
        label.setWordWrap(True)
        self.scenes = QListWidget()
        self.scenes.setSelectionMode(QAbstractItemView.SelectionMode.ExtendedSelection)
        self.scenes.addItems(lines)
        self.scenes.setCurrentRow(0)
        self.scenes.itemDoubleClicked.connect(self.accept)
        kinds = QDialogButtonBox.StandardButton
        buttons = QDialogButtonBox(kinds.Open | kinds.Cancel)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        every = buttons.addButton("Select all", QDialogButtonBox.ButtonRole.ResetRole)
        opener = buttons.button(kinds.Open)
        assert every is not None and opener is not None
        every.clicked.connect(self.scenes.selectAll)
        opener.setDefault(True)
        self.scenes.itemSelectionChanged.connect(lambda: opener.setEnabled(bool(self.chosen())))
        layout = QVBoxLayout(self)
        for part in (label, self.scenes, buttons):
            layout.addWidget(part)
        self.resize(520, 340)

    def chosen(self) -> list[int]:
        """Return the numbers of the selected scenes."""
        return sorted(index.row() for index in self.scenes.selectedIndexes())


def ask_for_scenes(name: str, lines: Sequence[str]) -> list[int]:
    """Return the scenes that the user selects; none if the dialog is cancelled."""
    dialog = SceneChooser(name, lines)
    try:
        return dialog.chosen() if dialog.exec() else []
    finally:
        dialog.deleteLater()


@contextmanager
def cancellable() -> Iterator[Callable[[], None]]:
    """Yield a checkpoint that keeps the window alive during a save from the File menu."""
    if not _is_saved_by_hand():
        yield lambda: None
        return
    dialog = QProgressDialog("Saving…", "Cancel", 0, 0, _window())
    dialog.setWindowModality(Qt.WindowModality.ApplicationModal)
    clock = QElapsedTimer()
    clock.start()

    def checkpoint() -> None:
        # Events wait until the dialog shields the layers from them.
        if clock.hasExpired(_PATIENCE_MS):
            dialog.show()
            QApplication.processEvents()
        if dialog.wasCanceled():
            raise InterruptedError("it was cancelled")

    try:
        yield checkpoint
    finally:
        dialog.reset()
        dialog.deleteLater()


def confirm(text: str) -> None:
    """Show `text` after a save from the File menu."""
    if _is_saved_by_hand():
        show_info(text)


def tell(name: str, remarks: Sequence[str]) -> None:
    """Pass on remarks about a file: in the window if there is one, else as a warning."""
    if not remarks:
        return
    text = f"{name}: {'; '.join(dict.fromkeys(remarks))}."
    if current_viewer() is None:
        warnings.warn(text, stacklevel=2)
    else:
        # napari's save dialog swallows warnings.
        show_warning(text)

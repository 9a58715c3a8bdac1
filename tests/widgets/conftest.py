"""A real viewer, and the means to use its widgets as a person would."""

import gc
import os
import sys

import pytest
from napari.components import ViewerModel
from napari.utils.notifications import notification_manager
from npe2 import PluginManager
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QApplication, QFileDialog

from napari_ria.ria.compiling import compile_kernels
from napari_ria.widgets.denoise import DenoiseWidget
from napari_ria.widgets.jobs.job import stop_jobs
from napari_ria.widgets.layers.images import unwrapped

# Long enough for a first compile on a busy machine; a passing test never waits it out.
PATIENCE_MS = 90_000


@pytest.fixture(autouse=True, scope="session")
def _display():
    if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ):
        pytest.fail("The widget tests need a display: run `make test`, or pytest under xvfb-run.")


@pytest.fixture(autouse=True, scope="session")
def _loaded():
    import napari.qt  # noqa: F401

    # A viewer with no window does not look for plugins.
    PluginManager.instance().discover()
    compile_kernels()
    yield
    gc.unfreeze()


@pytest.fixture(autouse=True)
def _quick_collections():
    """napari collects garbage whenever a layer goes; spare it all that has been loaded so far."""
    gc.collect()
    gc.freeze()


@pytest.fixture(autouse=True)
def _no_modal_dialog(qapp):
    """Close any dialog that waits for a person, and fail the test that opened it."""
    opened = []

    def close():
        if dialog := QApplication.activeModalWidget():
            opened.append(f"{type(dialog).__name__} {dialog.windowTitle()!r}")
            dialog.close()

    timer = QTimer(interval=200, timeout=close)
    timer.start()
    yield
    timer.stop()
    assert not opened, f"The test opened a modal dialog: {', '.join(opened)}"


@pytest.fixture
def viewer(make_napari_viewer_proxy):
    """A viewer that fails the test on any use of napari's private names."""
    yield make_napari_viewer_proxy()
    stop_jobs(PATIENCE_MS / 1000)


@pytest.fixture
def model():
    """A viewer with no window, which is many times quicker to make."""
    yield ViewerModel()
    stop_jobs(PATIENCE_MS / 1000)


@pytest.fixture
def attach(model, qtbot):
    """Make a widget for the `model`, and close it afterwards."""

    def attach(kind=DenoiseWidget):
        made.append(widget := kind(model))
        qtbot.addWidget(widget.native)
        return widget

    made = []
    yield attach
    made.clear()


@pytest.fixture
def open_widget(viewer):
    """Open one of the plugin's widgets by its name in the menu, and return it."""
    return lambda name: unwrapped(viewer.window.add_plugin_dock_widget("napari-ria", name)[1])


@pytest.fixture
def wait(qtbot):
    """Wait until a condition holds."""
    return lambda condition: qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE_MS)


@pytest.fixture
def click(wait):
    """Click a widget's main button, or another of its buttons, and wait for the run to end."""

    def click(widget, button=None, *, finish=True):
        button = widget.run_button if button is None else button
        assert button.enabled, widget.reason.value
        button.native.click()
        if finish:
            wait(lambda: not widget.worker.busy)

    return click


@pytest.fixture
def notifications(monkeypatch):
    """The text of each notification that napari is asked to show."""
    shown = []
    monkeypatch.setattr(notification_manager, "dispatch", lambda note: shown.append(note.message))
    return shown


@pytest.fixture
def choose_file(monkeypatch):
    """Answer the next file dialogs with a path, as a person would."""

    def choose(path):
        for name in ("getSaveFileName", "getOpenFileName"):
            monkeypatch.setattr(QFileDialog, name, lambda *_: (str(path), ""))
        return path

    return choose

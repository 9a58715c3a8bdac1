"""What Compare and Sweep do alike: finding their layers, and living with the viewer."""

import subprocess
import sys
import threading

import numpy as np
import pytest

from napari_ria.widgets.layers.images import add_derived, unwrapped
from tests.widgets.pairs import add_pair, open_quick
from tests.widgets.scenes import clean_image, noisy_image, of_kind

both = pytest.mark.parametrize("name", ["Compare", "Sweep"])
WORK = {
    "Compare": "napari_ria.widgets.compare.work.compare",
    "Sweep": "napari_ria.widgets.sweep.widget.sweep",
}


@pytest.fixture
def held(monkeypatch):
    """Make a widget's work report progress, without end, until it is cancelled."""

    def hold(name):
        started, stopped = threading.Event(), threading.Event()

        def work(*args, progress, **options):
            started.set()
            try:
                while not stopped.wait(0.01):
                    progress(0.5)
            finally:
                stopped.set()

        monkeypatch.setattr(WORK[name], work)
        return started, stopped

    return hold


@both
def test_the_button_says_why_it_is_disabled(viewer, open_widget, name):
    widget = open_widget(name)
    assert not widget.run_button.enabled
    assert "no image layer" in widget.reason.value
    add_pair(viewer)
    assert widget.run_button.enabled
    viewer.add_labels(np.zeros((48, 56), int))
    assert not widget.run_button.enabled
    assert "labels" in widget.reason.value
    viewer.add_image(np.zeros((5, 6)))
    widget.image.value = unwrapped(viewer.layers["cells noisy"])
    widget.reference.value = unwrapped(viewer.layers[-1])
    assert not widget.run_button.enabled
    assert "(48, 56)" in widget.reason.value
    assert "(5, 6)" in widget.reason.value


@both
@pytest.mark.parametrize("selected", [0, 1, 2])
def test_the_pair_is_found_from_any_of_its_layers(viewer, open_widget, name, selected):
    clean, noisy = add_pair(viewer)
    add_derived(viewer, noisy, clean.data, kind="denoised", name="result")
    clean.name = "renamed"
    viewer.layers.selection.active = viewer.layers[selected]
    widget = open_widget(name)
    assert widget.layer is noisy
    assert widget.truth is clean


def test_another_channel_is_no_reference_but_a_layer_called_clean_is(viewer, open_widget):
    viewer.add_image(clean_image(), name="length")
    other = viewer.add_image(clean_image(), name="actin")
    viewer.add_image(noisy_image(), name="raw")
    widget = open_widget("Compare")
    assert widget.truth is None
    other.name = "actin_GT"
    assert widget.truth is unwrapped(other)


def test_a_chosen_reference_stays_until_it_is_deleted(viewer, open_widget):
    clean, _ = add_pair(viewer)
    widget = open_widget("Compare")
    other = add_derived(viewer, clean, clean.data, kind="denoised", name="other")
    widget.reference.value = other
    other.name = "average"
    assert widget.reference.native.currentText() == "average"
    viewer.layers.remove(other)
    assert widget.truth is clean


@both
@pytest.mark.parametrize("how", ["cancel", "close widget", "close napari"])
def test_a_run_stops(viewer, open_widget, click, wait, held, notifications, name, how):
    add_pair(viewer)
    widget = open_quick(open_widget, name)
    started, stopped = held(name)
    click(widget, finish=False)
    wait(started.is_set)
    if how == "cancel":
        widget.cancel_button.native.click()
        assert widget.run_button.enabled
    elif how == "close widget":
        viewer.window.remove_dock_widget(widget.native)
    else:
        viewer.close()
    wait(stopped.is_set)
    assert of_kind(viewer, "sweep") == notifications == []


@both
def test_an_error_is_told_once(viewer, open_widget, click, monkeypatch, notifications, qtbot, name):
    def fail(*args, **options):
        raise RuntimeError("the disk is gone")

    clean, _ = add_pair(viewer)
    widget = open_quick(open_widget, name)
    with monkeypatch.context() as patch:
        patch.setattr(WORK[name], fail)
        click(widget)
        clean.name = "renamed"
        qtbot.wait(300)
    click(widget)
    assert notifications == [f"{name}: RuntimeError: the disk is gone"]
    assert (widget.results if name == "Sweep" else widget).export()[1]


@both
def test_layers_may_all_be_deleted_during_a_run(
    viewer, open_widget, click, wait, notifications, name
):
    add_pair(viewer)
    widget = open_quick(open_widget, name)
    click(widget, finish=False)
    viewer.layers[0].name = "renamed"
    viewer.layers.clear()
    wait(lambda: not widget.worker.busy)
    assert notifications == []
    assert widget.truth is None


def test_the_widgets_import_neither_numba_nor_matplotlib():
    script = (
        "import sys, napari; napari.Viewer(show=False).close(); before = set(sys.modules)\n"
        "import napari_ria.widgets.compare, napari_ria.widgets.sweep\n"
        "print({'numba', 'matplotlib'} & (set(sys.modules) - before))"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stdout.strip() == "set()", run.stderr

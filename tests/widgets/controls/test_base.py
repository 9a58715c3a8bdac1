"""What all widgets share, tried on Denoise: the picker, errors, Cancel and closing."""

import threading

import numpy as np
import pytest
from qtpy.QtCore import QPoint, QPointF, Qt
from qtpy.QtGui import QWheelEvent

from napari_ria import pipeline
from napari_ria.widgets.controls.base import describe
from tests.widgets.scenes import noisy_image, of_kind


@pytest.fixture
def held_run(monkeypatch):
    """Hold every run at its start, reporting progress, until `go` is set."""

    class Held:
        began, go, unwound = threading.Event(), threading.Event(), threading.Event()

    denoise_region = pipeline.denoise_region

    def held(pixels, region, plan, progress):
        Held.began.set()
        try:
            while progress and not Held.go.wait(0.01):
                progress(0.25)
        except Exception:
            Held.unwound.set()
            raise
        return denoise_region(pixels, region, plan, progress)

    monkeypatch.setattr(pipeline, "denoise_region", held)
    return Held


def test_the_button_is_disabled_with_its_reason(viewer, open_widget):
    widget = open_widget("Denoise")
    assert not widget.run_button.enabled
    assert "no image layer" in widget.reason.value
    image = viewer.add_image(noisy_image())
    assert (widget.run_button.enabled, widget.reason.value) == (True, "")
    viewer.add_labels(np.zeros((48, 56), int))
    assert not widget.run_button.enabled
    assert "labels layer" in widget.reason.value
    viewer.layers.selection.active = image
    assert widget.run_button.enabled
    viewer.add_image(np.zeros((8, 8), bool))
    assert not widget.run_button.enabled
    assert "mask" in widget.reason.value


def test_the_choice_starts_at_the_selection_and_follows_the_layers(viewer, open_widget):
    first, second, third = (viewer.add_image(noisy_image(), name=name) for name in "abc")
    viewer.layers.selection.active = second
    widget = open_widget("Denoise")
    assert widget.layer == second
    second.name = "<b>x</b>"
    assert (widget.layer, widget.image.current_choice) == (second, "<b>x</b>")
    viewer.layers.selection.active = first
    assert widget.layer == first
    viewer.layers.remove(third)
    assert widget.image.choices == (second, first)
    viewer.layers.clear()
    assert widget.layer is None


def test_layers_may_change_during_a_run(viewer, open_widget, click, wait, held_run, notifications):
    source = viewer.add_image(noisy_image(), name="a")
    widget = open_widget("Denoise")
    click(widget, finish=False)
    wait(lambda: widget.progress_bar.value == 250)
    assert not widget.run_button.enabled
    source.name = "b"
    other = viewer.add_image(np.zeros((3, 9, 9)))
    viewer.layers.remove(source)
    held_run.go.set()
    wait(lambda: not widget.worker.busy)
    (result,) = of_kind(viewer, "denoised")
    assert (result.name, result.data.shape) == ("b denoised", (48, 56))
    assert widget.layer == other
    assert notifications == []


@pytest.mark.parametrize("how", ["cancel", "remove dock", "close dock", "close napari"])
def test_a_run_stops_and_leaves_no_layer(viewer, click, wait, held_run, notifications, how):
    viewer.add_image(noisy_image())
    dock, widget = viewer.window.add_plugin_dock_widget("napari-ria", "Denoise")
    click(widget, finish=False)
    wait(held_run.began.is_set)
    {
        "cancel": lambda: click(widget, widget.cancel_button, finish=False),
        "remove dock": lambda: viewer.window.remove_dock_widget(dock),
        "close dock": dock.close,
        "close napari": viewer.close,
    }[how]()
    assert not widget.worker.busy
    wait(held_run.unwound.is_set)
    assert of_kind(viewer, "denoised") == notifications == []
    if how == "cancel":
        held_run.go.set()
        click(widget)
        assert len(of_kind(viewer, "denoised")) == 1


def test_undocking_or_hiding_the_widget_lets_the_run_finish(viewer, click, wait, held_run):
    viewer.add_image(noisy_image())
    dock, widget = viewer.window.add_plugin_dock_widget("napari-ria", "Denoise")
    click(widget, finish=False)
    dock.setFloating(True)
    dock.show()
    dock.hide()
    held_run.go.set()
    wait(lambda: not widget.worker.busy)
    assert len(of_kind(viewer, "denoised")) == 1


def test_an_error_is_told_once_and_the_widget_works_again(
    viewer, open_widget, click, notifications, monkeypatch
):
    def broken(*_, **__):
        raise RuntimeError("the disk <b>fell</b> off")

    source = viewer.add_image(noisy_image())
    widget = open_widget("Denoise")
    with monkeypatch.context() as patch:
        patch.setattr(pipeline, "denoise_region", broken)
        click(widget)
    assert notifications == ["Denoise: RuntimeError: the disk <b>fell</b> off"]
    assert list(viewer.layers) == [source]
    click(widget)
    assert len(viewer.layers) == 2
    assert len(notifications) == 1


def test_scrolling_past_a_control_leaves_it_alone(viewer, open_widget, qapp):
    viewer.add_image(noisy_image())
    widget = open_widget("Add noise")
    down, still = QPoint(0, -120), Qt.ScrollPhase.NoScrollPhase
    keys = (Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier)
    wheel = QWheelEvent(QPointF(), QPointF(), QPoint(), down, *keys, still, False)
    qapp.sendEvent(widget.sigma.native, wheel)
    assert widget.sigma.value == 20


def test_errors_are_put_in_words():
    assert describe(ValueError("rank is too high")) == "rank is too high"
    assert describe(KeyError()) == "KeyError"
    assert "memory" in describe(MemoryError())

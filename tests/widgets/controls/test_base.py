"""What all widgets share, tried on Denoise: the list of images, errors, Cancel and closing."""

import threading

import dask.array as da
import numpy as np
import pytest
from qtpy.QtCore import QPoint, QPointF, Qt
from qtpy.QtGui import QWheelEvent

from napari_ria.widgets.add_noise import AddNoiseWidget
from napari_ria.widgets.jobs.job import stop_jobs
from tests.widgets.scenes import noisy_image, of_kind


class SlowDisk:
    """An image whose reads, once it is `held`, wait until `go` is set or raise `error`."""

    def __init__(self):
        self.held, self.error, self.began, self.go = (
            False,
            None,
            threading.Event(),
            threading.Event(),
        )
        self.pixels = da.from_array(noisy_image()).map_blocks(lambda block: self.read(block))

    def read(self, block):
        if self.held:
            self.began.set()
            self.go.wait(60)
        if self.error:
            raise self.error
        return block


@pytest.fixture
def disk():
    yield (made := SlowDisk())
    made.go.set()


def hold_run(viewer, widget, disk, click, wait):
    viewer.add_image(disk.pixels, name="a", cache=False)
    disk.held = True
    click(widget, finish=False)
    wait(disk.began.is_set)


def test_the_button_needs_an_image_whatever_is_selected(model, attach):
    widget = attach()
    model.add_labels(np.zeros((48, 56), int))
    model.add_image(np.zeros((8, 8), bool))
    assert not widget.run_button.enabled
    assert "no image layer" in widget.reason.value
    model.add_image(noisy_image())
    model.add_labels(np.zeros((48, 56), int))
    assert (widget.run_button.enabled, widget.reason.value) == (True, "")


def test_the_choice_starts_at_the_selection_and_follows_the_layers(model, attach):
    first, second, third = (model.add_image(noisy_image(), name=name) for name in "abc")
    model.layers.selection.active = second
    widget = attach()
    assert widget.layer is second
    second.name = "<b>x</b>"
    assert (widget.layer, widget.image.current_choice) == (second, "<b>x</b>")
    model.layers.selection.active = first
    assert widget.layer is first
    model.layers.remove(third)
    assert widget.image.choices == (second, first)
    widget.image.value = second
    assert widget.sources == [second]
    model.layers.clear()
    assert widget.layer is None


def test_layers_may_change_during_a_run(model, attach, click, wait, disk, notifications):
    widget = attach()
    hold_run(model, widget, disk, click, wait)
    assert not widget.run_button.enabled
    model.layers["a"].name = "b"
    other = model.add_image(np.zeros((3, 9, 9)))
    model.layers.remove("b")
    disk.go.set()
    wait(lambda: not widget.worker.busy)
    (result,) = of_kind(model, "denoised")
    assert (result.name, result.data.shape) == ("b denoised", (48, 56))
    assert other in widget.image.choices
    assert notifications == []
    model.layers.remove(result)


@pytest.mark.parametrize("how", ["cancel", "close the dock", "close napari"])
def test_a_run_stops_and_leaves_no_layer(viewer, click, wait, disk, notifications, qapp, how):
    dock, widget = viewer.window.add_plugin_dock_widget("napari-ria", "Denoise")
    hold_run(viewer, widget, disk, click, wait)
    dock.setFloating(True)
    dock.hide()
    assert widget.worker.busy
    {
        "cancel": widget.cancel_button.native.click,
        "close the dock": lambda: viewer.window.remove_dock_widget(dock),
        "close napari": viewer.close,
    }[how]()
    assert not widget.worker.busy
    disk.go.set()
    stop_jobs(60)
    qapp.processEvents()
    assert of_kind(viewer, "denoised") == notifications == []


def test_an_error_is_told_once_and_the_widget_works_again(
    model, attach, click, disk, notifications
):
    source, widget = model.add_image(disk.pixels, cache=False), attach()
    disk.error = RuntimeError("the disk <b>fell</b> off")
    click(widget)
    assert notifications == ["Denoise: RuntimeError: the disk <b>fell</b> off"]
    assert widget.status.native.textFormat() == Qt.TextFormat.PlainText
    assert list(model.layers) == [source]
    source.data = noisy_image()
    click(widget)
    assert (len(model.layers), len(notifications)) == (2, 1)


def test_scrolling_past_a_control_leaves_it_alone(model, attach, qapp):
    model.add_image(noisy_image())
    widget = attach(AddNoiseWidget)
    down, still = QPoint(0, -120), Qt.ScrollPhase.NoScrollPhase
    keys = (Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier)
    wheel = QWheelEvent(QPointF(), QPointF(), QPoint(), down, *keys, still, False)
    qapp.sendEvent(widget.sigma.native, wheel)
    assert widget.sigma.value == 20

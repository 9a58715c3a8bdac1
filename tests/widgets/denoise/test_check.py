"""Checking a cell or a spot, and the table of objects."""

import csv

import numpy as np
import pytest
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QOpenGLWidget

from napari_ria import measure_objects
from tests.widgets.scenes import of_kind

ROWS, COLUMNS = np.indices((40, 48))
CELL = np.hypot(ROWS - 20, COLUMNS - 30) <= 4
PLACED = {"scale": (1, 0.5, 0.5), "translate": (0, 10, -4)}


@pytest.fixture
def checked(model, attach, click):
    """The widget with the result of a movie in which one cell flashes."""
    light = 20 + CELL * np.where(np.arange(12) == 5, 200, 60)[:, None, None]
    pixels = np.random.default_rng(0).poisson(light).astype(np.uint16)
    model.add_image(pixels, name="$a$_^", axis_labels=tuple("tyx"), **PLACED)
    click(widget := attach())
    return widget


def test_a_label_a_shape_a_point_and_a_bare_spot_give_their_traces(
    model, checked, click, wait, choose_file, tmp_path
):
    (raw, result), panel = model.layers, checked.check
    place = {key: value[1:] for key, value in PLACED.items()}
    square = (abs(ROWS - 20) < 2.5) & (abs(COLUMNS - 30) < 2.5)
    for add, title, inside in [
        (lambda: None, "The spot at y 20, x 31.", np.hypot(ROWS - 20, COLUMNS - 31) <= 3),
        (lambda: model.add_labels(7 * CELL, name="cells", **place), "Label 7 of cells.", CELL),
        (lambda: model.add_shapes([[17.5, 27.5], [22.5, 32.5]], **place), "Shape 1 of", square),
        (
            lambda: model.add_points([[20, 30]], **place),
            "Point 1",
            np.hypot(ROWS - 20, COLUMNS - 30) <= 3,
        ),
    ]:
        add()
        panel.check(raw.data_to_world((3, 20, 31)))
        wait(lambda: not panel.worker.busy)
        assert panel.note.value.startswith(title)
        assert "of its light" in panel.note.value
        np.testing.assert_allclose(panel.traces["raw"], raw.data[:, inside].mean(axis=1))
        np.testing.assert_allclose(panel.traces["denoised"], result.data[:, inside].mean(axis=1))
    assert checked.layer is raw
    panel.radius.value = 1
    wait(lambda: not panel.worker.busy)
    inside = np.hypot(ROWS - 20, COLUMNS - 30) <= 1
    np.testing.assert_allclose(panel.traces["raw"], raw.data[:, inside].mean(axis=1))
    path = choose_file(tmp_path / "trace.csv")
    click(checked, panel.save_trace)
    assert next(csv.reader(path.read_text().splitlines())) == ["Frame", "raw", "denoised"]
    model.layers.remove(result)
    assert not panel.traces


def test_the_table_of_objects_is_that_of_the_api(model, checked, click):
    labels = model.add_labels(7 * CELL, **{key: value[1:] for key, value in PLACED.items()})
    click(checked, checked.check.measure_button)
    expected = measure_objects(model.layers[0].data, labels.data, stack_axis=0)
    for name in ("label", "raw_sum", "denoised_sum"):
        assert checked.check.table[name] == expected[name]
    assert checked.check.rows.widget.shape[0] == len(expected["label"])


def test_a_click_on_the_canvas_gives_a_profile_and_a_key_flips(
    viewer, open_widget, click, wait, qtbot
):

    pixels = np.random.default_rng(0).poisson(20 + 60 * CELL).astype(np.uint16)
    viewer.add_image(np.stack([pixels] * 2), channel_axis=0, name=["$a$ _^", "$b$^"])
    widget = open_widget("Denoise")
    window = widget.native.window()
    window.show()
    click(widget)
    widget.check.section.fold.expand()
    qtbot.waitExposed(window)
    viewer.fit_to_view()
    (canvas,) = window.findChildren(QOpenGLWidget)
    qtbot.mouseClick(canvas, Qt.MouseButton.LeftButton)
    wait(lambda: widget.check.traces)
    assert list(widget.check.traces)[:2] == ["x (pixels)", "$a$ _^ raw"]
    widget.check.plot.canvas.draw()
    results = of_kind(viewer, "denoised")
    for is_shown in (False, True):
        qtbot.keyClick(widget.run_button.native, Qt.Key.Key_N)
        assert [layer.visible for layer in results] == [is_shown] * 2
    widget.check.section.fold.collapse()
    assert len(viewer.layers) == 4

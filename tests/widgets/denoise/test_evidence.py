import numpy as np
import pytest
import tifffile
from qtpy.QtWidgets import QFileDialog

from napari_ria import denoise, detection_limit, measure_objects
from tests.scenes import film, spots
from tests.widgets.scenes import noisy_image, of_kind

RAW = film(12 + 40 * spots(112, sigma=1.3, step=56)[0])


@pytest.fixture
def answer(monkeypatch, tmp_path):
    def answer(name):
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / name), ""))

    return answer


def test_one_sentence_follows_the_selected_result(viewer, open_widget, click, wait):
    viewer.add_image(RAW)
    widget = open_widget("Denoise")
    for strength in (0.5, 1):
        widget.set_options(strength=strength)
        click(widget)
    for layer, strength in zip(of_kind(viewer, "denoised"), (0.5, 1), strict=True):
        viewer.layers.selection.active = layer
        wait(lambda: widget.evidence.settled)
        assert widget.evidence.sentence.value == str(detection_limit(RAW, strength=strength))
    assert widget.evidence.plot.canvas is None
    widget.evidence.section.expand()
    wait(lambda: widget.evidence.plot.canvas)
    viewer.layers.select_all()
    viewer.layers.remove_selected()
    wait(lambda: not widget.evidence.sentence.value)


def test_labels_and_points_are_measured_where_they_are_seen(viewer, open_widget, click):
    viewer.add_image(RAW, scale=(2, 2))
    widget = open_widget("Denoise")
    click(widget)
    coarse, panel = np.zeros((56, 56), np.uint8), widget.evidence.objects
    coarse[12:16, 12:16] = 5
    viewer.add_labels(coarse, scale=(4, 4), translate=(1, 1))
    click(widget, panel.button)
    assert panel.table == measure_objects(RAW, np.kron(coarse, np.ones((2, 2), int)))
    viewer.add_points([[56, 56], [100, 20], [900, 900]], name="spots")
    panel.choice.native.setCurrentText("spots")
    click(widget, panel.button)
    assert (panel.table["y"], panel.table["under_limit"]) == ([28, 50], [False, True])
    assert "1 of 2" in panel.note.value
    assert "Of the 3 points, 1 lay outside" in panel.note.value


def test_a_saved_result_is_inspected_and_reported_as_it_was_made(
    viewer, open_widget, click, wait, answer, tmp_path
):
    raw = viewer.add_image(RAW, name="<i>raw", colormap="blue")
    widget = open_widget("Denoise")
    widget.set_options(strength=0.4)
    click(widget)
    answer("saved")
    wait(lambda: widget.evidence.save_button.enabled)
    click(widget, widget.evidence.save_button)
    stored = tifffile.imread(tmp_path / "saved.ome.tif")
    np.testing.assert_array_equal(stored, denoise(RAW, strength=0.4))

    viewer.layers.pop()
    widget.set_options(strength=3)
    (opened,) = viewer.open(tmp_path / "saved.ome.tif", plugin="napari-ria")
    click(widget, widget.inspector.button)
    assert of_kind(viewer, "denoised") == [opened]
    np.testing.assert_array_equal(of_kind(viewer, "residual")[0].data, RAW - stored)
    assert raw.colormap.name == "gray"
    click(widget, widget.inspector.button)
    assert raw.colormap.name == "blue"

    answer("r.html")
    click(widget, widget.evidence.report_button)
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "strength = 0.4" in page
    assert "&lt;i&gt;raw" in page
    viewer.layers.remove(raw)
    click(widget, widget.inspector.button)
    assert "<i>raw, is not open" in widget.status.value


def test_ticking_shows_the_subimages_at_once(viewer, open_widget, click):
    viewer.add_image(noisy_image())
    widget = open_widget("Denoise")
    widget.intermediates.value = True
    early = viewer.layers[-1]
    assert (early.visible, early.data.shape) == (True, (4, 48, 56))
    click(widget)
    (late,) = of_kind(viewer, "sub-images")
    np.testing.assert_array_equal(late.data, early.data)
    assert late.visible
    assert widget.inspector.grid


def test_depth_is_no_channel_and_names_end_in_what_differs(viewer, open_widget, click):
    viewer.add_image(noisy_image((3, 24, 24)), axis_labels=("z", "y", "x"))
    widget = open_widget("Denoise")
    assert widget.options_panel.controls["channel_axis"].choices == (None,)
    for options in ({"strength": 2}, {"seed": 1}, {"strength": 3}):
        widget.set_options(**options)
        click(widget)
    ends = [layer.name.rpartition(", ")[2] for layer in of_kind(viewer, "denoised")]
    assert ends == ["strength 2)", "seed 1)", "strength 3)"]


def test_saving_during_an_inspection_keeps_the_channels_as_they_were(
    viewer, open_widget, click, wait, answer, tmp_path
):
    raws = viewer.add_image(np.stack([RAW, RAW.T]), channel_axis=0, colormap=["red", "blue"])
    widget = open_widget("Denoise")
    widget.image.value = raws[1]
    click(widget)
    results = [(one.name, one.colormap.name) for one in of_kind(viewer, "denoised")]
    click(widget, widget.inspector.button)
    answer("saved")
    wait(lambda: widget.evidence.save_button.enabled)
    click(widget, widget.evidence.save_button)
    viewer.layers.clear()
    opened = viewer.open(tmp_path / "saved.ome.tif", plugin="napari-ria")
    for layer, (name, colour) in zip(opened, results, strict=True):
        assert name in layer.name
        assert layer.colormap.name == colour

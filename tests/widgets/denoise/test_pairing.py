"""A result that is opened again finds its own input, channels and calibration."""

import numpy as np
import pytest
import tifffile
from qtpy.QtWidgets import QFileDialog

from napari_ria import Settings, detection_limit
from napari_ria.files.batch import run_batch
from napari_ria.widgets.denoise.pairing import raw_of
from tests.scenes import film, spots
from tests.widgets.scenes import of_kind

SCENE = 12 + 40 * spots(112, sigma=4, step=56)[0]
LABELS = np.pad(np.ones((8, 8), int), ((24, 80), (24, 80)))


def opened(viewer, path):
    return viewer.open(path, plugin="napari-ria")


def test_the_input_is_that_of_its_own_well(viewer, open_widget, tmp_path):
    for well, scene in (("A1", SCENE), ("A2", np.roll(SCENE, 20, 1))):
        (tmp_path / "raw" / well).mkdir(parents=True)
        tifffile.imwrite(tmp_path / "raw" / well / "img.tif", film(scene))
    run_batch(tmp_path / "raw" / "*" / "*.tif", tmp_path / "out", Settings())
    own, _ = (opened(viewer, tmp_path / "raw" / well / "img.tif")[0] for well in ("A1", "A2"))
    (result,), state = opened(viewer, tmp_path / "out/A1/img.tif"), open_widget("Denoise").state
    assert raw_of(state, result) is own
    viewer.layers.remove(own)
    assert raw_of(state, result) is None


@pytest.mark.parametrize("name", ["Denoise", "Add noise"])
def test_a_widget_opened_on_a_result_takes_the_raw_image(viewer, open_widget, tmp_path, name):
    tifffile.imwrite(tmp_path / "img.tif", film(SCENE))
    run_batch(tmp_path / "img.tif", tmp_path / "out", Settings())
    raw, result = (opened(viewer, tmp_path / one)[0] for one in ("img.tif", "out/img.tif"))
    viewer.layers.selection.active = result
    assert open_widget(name).layer is raw


@pytest.mark.parametrize("kind", ["salt", "counts", "holes"])
def test_an_input_that_is_far_from_its_result_is_still_found(viewer, open_widget, tmp_path, kind):
    rng = np.random.default_rng(0)
    raw = {
        "salt": np.where(rng.random(SCENE.shape) < 0.4, 255, rng.poisson(SCENE)).astype("u1"),
        "counts": rng.poisson(SCENE / 100).astype("f4"),
        "holes": np.where(rng.random(SCENE.shape) < 0.1, np.nan, rng.poisson(SCENE)),
    }[kind]
    tifffile.imwrite(tmp_path / "img.tif", raw)
    run_batch(tmp_path / "img.tif", tmp_path / "out", Settings())
    own, result = (opened(viewer, tmp_path / name)[0] for name in ("img.tif", "out/img.tif"))
    assert raw_of(open_widget("Denoise").state, result) is own


def test_the_channels_of_a_file_stay_one_result(
    viewer, open_widget, click, wait, monkeypatch, tmp_path
):
    raw, saved = np.stack([film(SCENE), film(2 * SCENE)]), tmp_path / "saved.ome.tif"
    about = {"axes": "CYX", "Channel": {"Name": ["DAPI", "GFP"]}}
    tifffile.imwrite(tmp_path / "a.ome.tif", raw, metadata=about)
    run_batch(tmp_path / "a.ome.tif", tmp_path / "out", Settings())
    opened(viewer, tmp_path / "a.ome.tif")
    results, widget = opened(viewer, tmp_path / "out" / "a.ome.tif"), open_widget("Denoise")
    stored, panel = tifffile.imread(tmp_path / "out" / "a.ome.tif"), widget.evidence.objects
    viewer.layers.selection.active = results[1]
    wait(lambda: widget.evidence.settled)
    assert str(detection_limit(raw, channel_axis=0).channel(1)) in widget.evidence.sentence.value

    click(widget, widget.inspector.button)
    np.testing.assert_array_equal(of_kind(viewer, "residual")[0].data, raw[1] - 1.0 * stored[1])
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(saved), ""))
    click(widget, widget.evidence.save_button)
    np.testing.assert_array_equal(tifffile.imread(saved), stored)

    page = tmp_path / "report.html"
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(page), ""))
    click(widget, widget.evidence.report_button)
    assert all(layer.name in page.read_text("utf-8") for layer in results)

    viewer.add_labels(LABELS)
    click(widget, panel.button)
    assert panel.table["channel"] == ["DAPI", "GFP"]
    assert panel.table["raw_sum"] == pytest.approx(raw[:, LABELS > 0].sum(axis=1))
    for layer in results:
        viewer.layers.remove(layer)
    wait(lambda: not panel.table)


def test_other_dark_frames_than_its_own_are_refused(viewer, open_widget, click, wait, tmp_path):
    darks = np.random.default_rng(0).normal(0, 1, (2, 5, *SCENE.shape))
    for name, pixels in (("img", film(SCENE)), ("dark", darks[0])):
        tifffile.imwrite(tmp_path / f"{name}.tif", pixels)
    run_batch(tmp_path / "img.tif", tmp_path / "out", Settings(), dark=tmp_path / "dark.tif")
    (own,), other = opened(viewer, tmp_path / "dark.tif"), viewer.add_image(darks[1], name="other")
    opened(viewer, tmp_path / "img.tif")
    (result,), widget = opened(viewer, tmp_path / "out" / "img.tif"), open_widget("Denoise")
    for layer, words in ((other, "made with the dark dark.tif"), (own, "keeps 90%")):
        widget.camera.choices["dark"].value = layer
        viewer.layers.selection.active = result
        wait(lambda: widget.evidence.settled)
        assert words in widget.evidence.sentence.value

import numpy as np
import pytest
import tifffile
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog

from napari_ria import NoiseModel, Settings, add_noise, check_noise, denoise
from napari_ria.files.recipes import save_recipe
from tests.widgets.scenes import clean_image, noisy_image, of_kind


def test_a_recipe_runs_over_a_folder(open_widget, click, tmp_path, notifications):
    raw = tmp_path / "raw [1]"
    raw.mkdir()
    tifffile.imwrite(raw / "=a.tif", noisy_image())
    (raw / "broken.tif").write_text("no image")
    widget = open_widget("Batch")
    assert not widget.run_button.enabled
    widget.folder.value = raw
    assert "results" in widget.reason.value
    widget.output.value = tmp_path / "out"
    widget.recipe.value = tmp_path / "r.toml"
    click(widget)
    assert "r.toml" in notifications.pop()

    save_recipe(tmp_path / "r.toml", Settings(strength=2))
    click(widget)
    result = tmp_path / "out" / "=a.tif"
    np.testing.assert_array_equal(tifffile.imread(result), denoise(noisy_image(), strength=2))
    assert widget.status.value == "1 written, 1 failed."
    assert "=a.tif: written" in widget.log.toPlainText()
    assert "broken.tif: failed (" in widget.log.toPlainText()
    click(widget)
    assert widget.status.value == "1 already done, 1 failed."

    widget.recipe.line_edit.value = ""
    click(widget)
    assert "if Overwrite is ticked" in widget.log.toPlainText()
    widget.overwrite.value = True
    click(widget)
    np.testing.assert_array_equal(tifffile.imread(result), denoise(noisy_image()))


def test_a_mask_floats_and_warnings(open_widget, click, tmp_path):
    image, noise = noisy_image(), NoiseModel(read_noise=90)
    marked = np.tri(*image.shape, -20, np.uint8)
    tifffile.imwrite(tmp_path / "a.tif", image)
    tifffile.imwrite(tmp_path / "m.tif", marked)
    save_recipe(tmp_path / "r.toml", Settings(noise=noise))
    widget = open_widget("Batch")
    widget.folder.value, widget.output.value = tmp_path, tmp_path / "out"
    widget.recipe.value, widget.mask.value = tmp_path / "r.toml", tmp_path / "m.tif"
    widget.invert_mask.value, widget.dtype.value = True, "float32"
    click(widget)
    expected = denoise(image, noise=noise, mask=marked == 0, dtype="float32", check=False)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out" / "a.tif"), expected)
    assert check_noise(image, noise, mask=marked == 0)[0] in widget.log.toPlainText()
    assert "\n\nm.tif: skipped (it is the mask)" in widget.log.toPlainText()
    assert widget.status.value.endswith("1 with a warning: see the list.")


@pytest.mark.parametrize(
    ("chosen", "recipe_axes", "used"),
    [
        ("auto", None, 0),
        ("auto", "YX", 0),
        ("auto", "TYX", None),
        ("T", "TYX", 0),
        (None, None, None),
    ],
)
def test_a_movie_is_denoised_across_time_unless_the_user_or_a_recipe_declines(
    open_widget, click, tmp_path, chosen, recipe_axes, used
):
    movie = noisy_image((4, 24, 24))
    tifffile.imwrite(tmp_path / "a.tif", movie, imagej=True, metadata={"axes": "TYX"})
    widget = open_widget("Batch")
    assert widget.stack_axis.value == "auto"
    widget.folder.value, widget.output.value = tmp_path, tmp_path / "out"
    widget.stack_axis.value = chosen
    if recipe_axes:
        save_recipe(tmp_path / "recipe.toml", Settings(), axes=recipe_axes)
        widget.recipe.value = tmp_path / "recipe.toml"
    click(widget)
    result = tifffile.imread(tmp_path / "out" / "a.tif")
    np.testing.assert_array_equal(result, denoise(movie, stack_axis=used))


def test_a_results_noise_is_noted_and_can_be_measured_instead(open_widget, click, tmp_path):
    (tmp_path / "day 2").mkdir()
    tifffile.imwrite(tmp_path / "a.tif", noisy_image())
    save_recipe(tmp_path / "r.toml", Settings(noise=NoiseModel(read_noise=90)))
    widget = open_widget("Batch")
    widget.folder.line_edit.value = f'"{tmp_path}"'
    widget.output.value, widget.recipe.value = tmp_path / "out", tmp_path / "r.toml"
    click(widget)
    assert "the box Estimate each image's noise" in widget.noise_note.value
    assert "day 2: skipped (subfolders are not entered" in widget.log.toPlainText()
    widget.estimate_noise.value = widget.overwrite.value = True
    click(widget)
    assert not widget.noise_note.value
    result = tifffile.imread(tmp_path / "out" / "a.tif")
    np.testing.assert_array_equal(result, denoise(noisy_image()))


def test_settings_survive_closing_the_dock_and_empty_paths_stay_empty(
    viewer, open_widget, tmp_path
):
    first = open_widget("Batch")
    first.folder.value, first.stack_axis.value = tmp_path, "Z"
    viewer.window.remove_dock_widget("all")
    widget = open_widget("Batch")
    assert widget is not first
    assert (widget.folder.value, widget.stack_axis.value) == (tmp_path, "Z")
    assert widget.output.line_edit.value == widget.mask.line_edit.value == ""


def test_the_table_marks_sorts_opens_and_reports(viewer, open_widget, click, tmp_path, monkeypatch):
    for index, sigma in enumerate((5, 5, 20, 5, 5)):
        image = add_noise(clean_image(), sigma=sigma, seed=index)
        tifffile.imwrite(tmp_path / f"{index}.tif", image)
    widget = open_widget("Batch")
    widget.folder.value, widget.output.value = tmp_path, tmp_path / "out"
    click(widget)
    view, model = widget.plate.view, widget.plate.view.model()
    assert "1 field stands apart" in widget.plate.note.value
    view.sortByColumn(list(model.headings).index("noise"), Qt.SortOrder.DescendingOrder)
    top = model.index(0, 0)
    assert (top.data(), top.data(Qt.ItemDataRole.ForegroundRole) is not None) == ("2.tif", True)
    for row in (1, 0):
        view.doubleClicked.emit(model.index(row, 0))
    assert [layer.name for layer in viewer.layers] == ["2", "2 denoised"]
    np.testing.assert_array_equal(viewer.layers[1].data, tifffile.imread(tmp_path / "out/2.tif"))

    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "plate"), ""))
    click(widget, widget.plate.export_buttons[1])
    click(widget, widget.plate.report_button)
    assert len((tmp_path / "plate.csv").read_text().splitlines()) == 6
    assert (tmp_path / "plate.html").read_text(encoding="utf-8").count('class="number apart"') == 2


def test_subfolders_of_numbered_frames(viewer, open_widget, click, tmp_path):
    movie = noisy_image((3, 24, 24))
    (tmp_path / "A01").mkdir()
    for number, frame in enumerate(movie):
        tifffile.imwrite(tmp_path / "A01" / f"t{number}.tif", frame)
    widget = open_widget("Batch")
    widget.folder.value, widget.output.value = tmp_path, tmp_path / "out"
    widget.subfolders.value = widget.as_stack.value = True
    click(widget)
    assert "A01/t2.tif: written" in widget.log.toPlainText()
    widget.plate.view.doubleClicked.emit(widget.plate.view.model().index(0, 0))
    np.testing.assert_array_equal(viewer.layers[1].data, denoise(movie, stack_axis=0))
    denoiser = open_widget("Denoise")
    click(denoiser, denoiser.inspector.button)
    assert len(of_kind(viewer, "denoised")) == 1
    expected = movie - denoise(movie, stack_axis=0).astype(float)
    np.testing.assert_array_equal(of_kind(viewer, "residual")[0].data, expected)


def test_a_dark_layer_that_is_deleted_is_not_dropped_in_silence(viewer, open_widget):
    dark = viewer.add_image(noisy_image(), name="darks")
    widget = open_widget("Batch")
    widget.frames["dark"].choice.value = dark
    viewer.layers.remove(dark)
    assert "darks was removed" in widget.status.value

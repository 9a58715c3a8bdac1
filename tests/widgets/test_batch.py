import csv

import numpy as np
import pytest
import tifffile

from napari_ria import NoiseModel, Settings, denoise
from napari_ria.files.recipes import save_recipe
from napari_ria.widgets.batch import BatchWidget, Handover
from tests.widgets.scenes import movie, visible


@pytest.fixture
def batch(attach, tmp_path):
    (tmp_path / "raw [1]").mkdir()
    widget = attach(BatchWidget)
    assert "folder of images" in widget.reason.value
    widget.folder.value, widget.output.value = tmp_path / "raw [1]", tmp_path / "out"
    return widget


def listed(widget):
    return {name: (status, text) for name, status, text in widget.files.table.widget.data.to_list()}


def test_files_that_need_a_look_come_first_and_a_rerun_does_what_is_left(
    model, attach, batch, click, choose_file, tmp_path
):
    folder = batch.folder.value
    tifffile.imwrite(folder / "=a.tif", movie((32, 40)))
    tifffile.imwrite(folder / "stack.tif", movie((5, 16, 16)))
    (folder / "z.tif").write_text("no image")
    click(batch)
    rows = listed(batch)
    assert [(name, status) for name, (status, _) in rows.items()] == [
        ("z.tif", "failed"),
        ("stack.tif", "done"),
        ("=a.tif", "done"),
    ]
    assert "what its planes are" in rows["stack.tif"][1]
    assert batch.files.detail.value == f"z.tif: {rows['z.tif'][1]}"
    assert "2 need a look" in batch.status.value
    np.testing.assert_array_equal(
        tifffile.imread(tmp_path / "out/=a.tif"), denoise(movie((32, 40)))
    )

    click(batch)
    assert listed(batch)["=a.tif"] == ("already done", None)
    save, report = batch.files.buttons
    table = choose_file(tmp_path / "table.csv")
    click(batch, save)
    assert "'=a.tif" in [row["file"] for row in csv.DictReader(table.read_text().splitlines())]
    page = choose_file(tmp_path / "report.html")
    click(batch, report)
    assert "stack.tif" in page.read_text("utf-8")
    for _ in range(2):
        batch.files.table.widget.native.cellDoubleClicked.emit(
            list(listed(batch)).index("=a.tif"), 0
        )
    assert (len(model.layers), visible(model)) == (2, ["=a denoised"])
    assert attach().denoised.sources == (model.layers[0],)


def test_a_recipe_s_noise_model_is_used_only_if_asked(batch, click, tmp_path):
    image, noise = movie((32, 40)), NoiseModel(read_noise=90)
    tifffile.imwrite(batch.folder.value / "a.tif", image)
    save_recipe(tmp_path / "r.toml", Settings(strength=2, noise=noise))
    batch.settings.value, batch.recipe.value = "from a recipe", tmp_path / "r.toml"
    click(batch)
    np.testing.assert_array_equal(
        tifffile.imread(tmp_path / "out/a.tif"), denoise(image, strength=2)
    )
    batch.use_noise.value = True
    click(batch)
    assert listed(batch)["a.tif"][0] == "not replaced"
    assert "Tick Overwrite" in listed(batch)["a.tif"][1]
    batch.overwrite.value = True
    click(batch)
    assert "less noise than the model" in listed(batch)["a.tif"][1]


def test_planes_that_the_user_called_unrelated_get_no_warning(model, attach, batch, click):
    tifffile.imwrite(raw := batch.folder.value / "a.tif", movie((2, 32, 40)))
    model.open(raw, plugin="napari-ria")
    panel = attach()
    panel.planes.boxes[0].value = "Q"
    batch.take(Handover(panel.request().recipe), None)
    batch.limits.value = False
    click(batch)
    assert listed(batch) == {"a.tif": ("done", None)}


def test_numbered_frames_in_a_subfolder_are_one_movie(attach, batch, click, tmp_path):
    (batch.folder.value / "well").mkdir()
    frames = movie((3, 24, 24))
    for number, frame in zip((8, 9, 10), frames, strict=True):
        tifffile.imwrite(batch.folder.value / "well" / f"t{number}.tif", frame)
    batch.subfolders.value = batch.as_stack.value = True
    batch.native.close()
    again = attach(BatchWidget)
    assert again.recipe.line_edit.value == ""
    click(again)
    (last,) = (tmp_path / "out").rglob("t10.tif")
    np.testing.assert_array_equal(tifffile.imread(last), denoise(frames, stack_axis=0)[2])

from pathlib import Path

import dask.array as da
import h5py
import mrcfile
import numpy as np
import psutil
import pytest
import tifffile
from npe2 import PluginManifest
from qtpy.QtWidgets import (
    QApplication,
    QDialog,
    QFileDialog,
    QLabel,
    QListWidget,
    QPushButton,
)

import napari_ria
from napari_ria.files.names import VENDOR_SUFFIXES
from napari_ria.image import Image
from napari_ria.image.metadata import Channel, Metadata, Quantity
from napari_ria.widgets.layers.images import unwrapped
from napari_ria.widgets.storage import choose_scenes, list_scenes, open_scenes
from napari_ria.widgets.storage.dialogs import SceneChooser

RIA = {"plugin": "napari-ria"}


def write(name, pixels, axes, **described):
    napari_ria.write(name, Image(pixels, axes, metadata=Metadata(**described)), overwrite=True)
    return name


def units(layer):
    return [str(unit) for unit in unwrapped(layer).units]


def is_open(name):
    return any(Path(file.path).name == name for file in psutil.Process().open_files())


@pytest.fixture
def scenes():
    images = [
        Image(np.full((4, 5 + n), n, np.uint8), "YX", metadata=Metadata(name))
        for n, name in enumerate(("left", "<b>middle</b>", "right"))
    ]
    napari_ria.write("scenes.ome.tif", images)
    return "scenes.ome.tif"


def test_the_manifest_claims_every_vendor_s_files():
    (reader,) = PluginManifest.from_distribution("napari-ria").contributions.readers
    assert {f"*{suffix}" for suffix in VENDOR_SUFFIXES} < set(reader.filename_patterns)


def test_each_channel_is_a_calibrated_layer(viewer, cells):
    layers = viewer.open("cells.tif", **RIA)
    assert [layer.name for layer in layers] == ["cells channel 0", "cells channel 1"]
    for index, layer in enumerate(layers):
        np.testing.assert_array_equal(layer.data, cells[:, index])
        assert (tuple(layer.scale), units(layer)) == ((2, 0.25, 0.25), ["micrometer"] * 3)
        assert (layer.metadata["axes"], layer.blending) == ("ZYX", "additive")
        assert "channel_name" not in layer.metadata
    assert tuple(viewer.dims.axis_labels) == tuple(layers[0].axis_labels) == ("Z", "Y", "X")
    assert not is_open("cells.tif")


def test_channels_have_their_names_and_colours(model):
    channels = Channel("DAPI", (0, 0, 255)), Channel("mOrange", (255, 128, 0))
    name = write("a.ome.tif", np.ones((2, 4, 5), np.uint8), "CYX", channels=channels)
    blue, orange = model.open(name, **RIA)
    assert (blue.name, blue.colormap.name, blue.metadata["channel_name"]) == (
        "a DAPI",
        "blue",
        "DAPI",
    )
    np.testing.assert_allclose(orange.colormap.map([1.0])[0], [1, 128 / 255, 0, 1], atol=1e-3)


def test_two_files_keep_their_own_colour_tables_and_display_ranges(model):
    ramp = np.arange(256, dtype=np.uint8)
    for number, table in enumerate([(ramp, ramp // 2, 255 - ramp), (255 - ramp, ramp, ramp)]):
        shown = {"axes": "CYX", "mode": "composite", "LUTs": [np.stack(table)] * 2}
        shown["Ranges"] = (1.0, 7.0, 2.0, 9.0)
        tifffile.imwrite(
            f"{number}.tif", np.ones((2, 4, 5), np.uint16), imagej=True, metadata=shown
        )
        _, layer = model.open(f"{number}.tif", **RIA)
        np.testing.assert_allclose(
            layer.colormap.map(ramp / 255)[1:-1, :3].T * 255, np.array(table)[:, 1:-1], atol=1
        )
        assert list(layer.contrast_limits) == [2, 9]


@pytest.mark.parametrize("planar", [False, True])
def test_rgb_is_one_layer(model, planar):
    pixels = np.random.default_rng(0).integers(0, 99, (6, 7, 3), np.uint8)
    tifffile.imwrite("a.tif", np.moveaxis(pixels, -1, 0) if planar else pixels, photometric="rgb")
    (layer,) = model.open("a.tif", **RIA)
    np.testing.assert_array_equal(layer.data, pixels)
    assert layer.rgb and list(layer.contrast_limits) == [0, 255]
    assert (tuple(layer.scale), units(layer)) == ((1, 1), ["pixel"] * 2)


def test_mixed_units_become_one_and_an_unmeasured_axis_stays_pixels(model):
    steps = {"T": Quantity(250, "ms"), "Y": Quantity(0.0002, "mm"), "X": Quantity(200, "nm")}
    name = write("a.ome.tif", np.ones((2, 3, 4, 5), np.uint8), "TZYX", steps=steps)
    (layer,) = model.open(name, **RIA)
    assert tuple(layer.scale) == (0.25, 1, 0.2, 0.2)
    assert units(layer) == ["second", "pixel", "micrometer", "micrometer"]


def test_a_second_file_takes_the_unit_of_the_first_and_no_stage_position(viewer):
    fine, coarse = (dict.fromkeys("YX", Quantity(*step)) for step in ((2, "Å"), (0.01, "µm")))
    pixels, far = np.ones((4, 5), np.uint8), {"X": Quantity(30, "mm")}
    (first,) = viewer.open(write("a.ome.tif", pixels, "YX", steps=fine), **RIA)
    (second,) = viewer.open(write("b.ome.tif", pixels, "YX", steps=coarse, position=far), **RIA)
    assert units(first) == units(second) == ["angstrom"] * 2
    assert (first.scale[1], second.scale[1], second.translate[1]) == (2, 100, 0)


def test_the_scale_bar_has_a_unit_only_while_the_images_do(viewer, cells):
    def shown():
        if hasattr(viewer.layers, "units"):
            return str(unwrapped(viewer.layers).units[-1])
        return viewer.scale_bar.unit or "pixel"

    viewer.open("cells.tif", **RIA)
    assert shown() == "micrometer"
    viewer.layers.clear()
    viewer.open("cells.tif")
    assert shown() == "pixel"


def test_hot_pixels_stretch_the_slider_and_not_the_limits(viewer):
    pixels = np.random.default_rng(0).poisson(100, (60, 60)).astype(np.uint16)
    pixels[20:23, 30:33], pixels[::7, ::11] = 400, 65535
    pixels[30:36, 12:18] = 500
    (layer,) = viewer.open(write("a.ome.tif", pixels, "YX"), **RIA)
    assert list(layer.contrast_limits) == [pixels.min(), 500]
    assert layer.contrast_limits_range[1] == 65535


def test_a_large_file_is_read_as_it_is_shown(model, cells, lazily):
    tifffile.imwrite("big.tif", cells, compression="zlib", metadata={"axes": "ZCYX"})
    _, layer = model.open("big.tif", **RIA)
    assert isinstance(layer.data, da.Array)
    np.testing.assert_array_equal(layer.data, cells[:, 1])


def test_a_file_that_changed_is_not_shown_from_napari_s_cache(model, lazily):
    for value in (1, 2):
        write("a.ome.tif", np.full((2, 4, 5), value, np.uint8), "ZYX")
        (layer,) = model.open("a.ome.tif", **RIA)
        assert layer.get_value((0, 1, 1)) == value


def test_a_long_plane_is_a_pyramid(model):
    pixels = np.arange(16 * 9000, dtype=np.float32).reshape(16, 9000)
    (layer,) = model.open(write("a.ome.tif", pixels, "YX"), **RIA)
    assert [level.shape[1] for level in layer.data] == [9000, 4500, 2250, 1125]
    np.testing.assert_array_equal(layer.data[0], pixels)


def test_a_script_gets_the_first_scene_and_is_told_of_the_rest(viewer, scenes, notifications):
    assert [layer.name for layer in viewer.open(scenes, **RIA)] == ["scenes left"]
    assert len(notifications) == 1 and "first of its 3 scenes" in notifications[0]


def test_a_script_picks_scenes(model, scenes):
    assert list_scenes(scenes)[2] == "right (Y 4, X 7; uint8)"
    assert [layer.data[0, 0] for layer in open_scenes(model, scenes, [2, 0])] == [2, 0]
    assert [layer.visible for layer in open_scenes(model, scenes)] == [False, False, True]
    with pytest.raises(ValueError, match="no scene 3; its scenes are 0 to 2"):
        open_scenes(model, scenes, [3])


@pytest.mark.parametrize("lazy", [False, True])
def test_files_open_as_a_stack(model, cells, request, lazy):
    if lazy:
        request.getfixturevalue("lazily")
    names = [write(f"{n}.ome.tif", cells[n], "CYX", steps={"X": Quantity(2, "µm")}) for n in (2, 0)]
    _, layer = model.open(names, stack=True, **RIA)
    assert isinstance(layer.data, da.Array) == lazy
    np.testing.assert_array_equal(layer.data, cells[[2, 0], 1])
    assert (layer.metadata["axes"], layer.scale[-1]) == ("QYX", 2)
    with pytest.raises(ValueError, match=r"cells.tif is ZCYX .* open them one by one"):
        model.open([*names, "cells.tif"], stack=True, **RIA)


@pytest.mark.parametrize(("kept", "cause"), [(0, "it is empty"), (3000, "truncated or damaged")])
def test_a_bad_file_gets_one_line(model, cells, kept, cause):
    Path("cut.tif").write_bytes(Path("cells.tif").read_bytes()[:kept])
    with pytest.raises(ValueError, match=rf"^cut\.tif cannot be opened: [^\n]*{cause}[^\n]*$"):
        model.open("cut.tif", **RIA)
    assert not is_open("cut.tif")


def test_a_folder_opens_as_a_stack_in_the_order_of_its_numbers(model):
    (folder := Path("well 1.5")).mkdir()
    (folder / "._t1.tif").touch()
    with pytest.raises(ValueError, match="holds no images"):
        model.open(folder, **RIA)
    for number in (10, 2, 1):
        write(folder / f"t{number}.tif", np.full((4, 5), number, np.uint8), "YX")
    (layer,) = model.open(folder, **RIA)
    assert (layer.name, list(layer.data[:, 0, 0])) == ("well 1.5", [1, 2, 10])


def test_what_is_doubtful_about_a_file_is_told(model):
    with mrcfile.new("a.mrc", np.ones((4, 5), np.float32)) as file:
        file.voxel_size = 1
    with pytest.warns(UserWarning, match=r"a\.mrc: its pixel size is exactly 1 Å"):
        model.open("a.mrc", **RIA)


def test_napari_s_own_reader_stays_the_default(model, cells):
    model.open("cells.tif", **RIA)
    (layer,) = model.open("cells.tif")
    assert (layer.data.shape, layer.source.reader_plugin) == (cells.shape, "napari")


def test_a_bad_file_shows_its_cause_when_napari_chose_the_reader(viewer, on_screen, notifications):
    Path("empty.nd2").touch()
    # napari's own error does not give the cause.
    with pytest.raises(ValueError, match="Tried"):
        viewer.open("empty.nd2", plugin=None)
    QApplication.processEvents()
    assert notifications == ["empty.nd2 cannot be opened: it is empty"]


def press(chooser, text):
    next(one for one in chooser.findChildren(QPushButton) if one.text() == text).click()


@pytest.mark.parametrize("button", ["Open", "Cancel"])
def test_the_chooser_offers_the_scenes_of_the_selected_layer(viewer, on_screen, scenes, button):
    open_scenes(viewer, scenes, [0])
    choose_scenes()
    (chooser,) = [
        one
        for one in QApplication.topLevelWidgets()
        if isinstance(one, QDialog) and one.isVisible()
    ]
    chooser.findChild(QListWidget).setCurrentRow(1)
    press(chooser, button)
    names = [layer.name for layer in viewer.layers[1:]]
    assert names == ["scenes <b>middle</b>"] * (button == "Open")
    assert viewer.layers[0].visible == (button == "Cancel")


def test_the_chooser_takes_any_file_or_says_why_not(qtbot, scenes, monkeypatch):
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (scenes, ""))
    qtbot.addWidget(chooser := SceneChooser(list_scenes, Path.cwd()))
    assert "cannot be opened: it is a folder" in chooser.findChild(QLabel).text()
    assert chooser.chosen() == []
    press(chooser, "File…")
    press(chooser, "Select all")
    assert chooser.chosen() == [0, 1, 2]


def test_the_datasets_of_an_hdf5_file_are_scenes_and_none_is_guessed(model):
    with h5py.File("a.h5", "w") as file:
        file["movie"], file["traces"] = np.ones((3, 8, 9)), np.ones((30, 12))
    with pytest.raises(ValueError, match=r"movie \(3 × 8 × 9\), traces .*Open scenes"):
        model.open("a.h5", **RIA)
    assert list_scenes("a.h5") == ["movie (3 × 8 × 9)", "traces (30 × 12)"]
    (layer,) = open_scenes(model, "a.h5", [1])
    assert (layer.name, layer.data.shape) == ("a traces", (30, 12))

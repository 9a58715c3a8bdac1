import json
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from napari.components import ViewerModel
from napari.utils import Colormap
from qtpy.QtWidgets import QProgressDialog
from yaozarrs import validate_zarr_store

from napari_ria.files.formats import contents_of
from napari_ria.widgets.layers.images import add_derived, unwrapped
from napari_ria.widgets.storage import open_scenes, save_ome_tiff, save_ome_zarr

RIA = {"plugin": "napari-ria"}
BOTH = pytest.mark.parametrize("name", ["saved.ome.tif", "saved.ome.zarr"])
KEPT = ("name", "rgb", "scale", "translate", "units", "contrast_limits", "gamma", "blending")


def counting(*shape, dtype=np.uint16):
    return np.arange(np.prod(shape)).reshape(shape).astype(dtype)


def described(name):
    return [image.metadata for image in contents_of(Path(name)).images]


def assert_round_trip(viewer, name):
    assert viewer.layers.save(name, **RIA) == [name]
    if name.endswith(".zarr"):
        validate_zarr_store(name)
    reopened = ViewerModel().open(name, **RIA)
    for before, after in zip(viewer.layers, reopened, strict=True):
        np.testing.assert_array_equal(after.data, before.data, strict=True)
        for key in KEPT:
            np.testing.assert_array_equal(getattr(after, key), getattr(before, key), key)
        steps = np.linspace(0.01, 0.99, 9)
        np.testing.assert_allclose(after.colormap.map(steps), before.colormap.map(steps), atol=0.01)
    return reopened


@BOTH
def test_open_save_open(model, cells, name):
    first, second = model.open("cells.tif", **RIA)
    second.name, second.colormap, second.contrast_limits = "<b>µ & é</b>", "cyan", (5, 700)
    first.translate = second.translate = (4, 0.5, -3)
    assert assert_round_trip(model, name)[0].axis_labels == ("Z", "Y", "X")
    (description,) = described(name)
    assert description.steps == {"Z": (2, "µm"), "Y": (0.25, "µm"), "X": (0.25, "µm")}
    assert description.position == {"Z": (4, "µm"), "Y": (0.5, "µm"), "X": (-3, "µm")}
    assert (description.channels[1].name, description.channels[1].colour) == (
        second.name,
        (0, 255, 255),
    )


@BOTH
@pytest.mark.filterwarnings("ignore:saved.ome")
def test_layers_on_other_grids_are_other_images(model, name):
    model.add_image(counting(4, 5), colormap="viridis", gamma=0.5)
    model.add_image(counting(4, 5, 4, dtype=np.uint8), rgb=True)
    model.add_image(counting(4, 5), colormap=Colormap(["red", "white", "blue"], name="own"))
    model.add_image(counting(4, 5, dtype=np.float32))
    model.add_image(counting(2, 1, 4, 5), rgb=False)
    model.add_image(counting(3, 2, 4, 5), axis_labels=("depth", "time (s)", "y", "x"))
    model.add_image(counting(2, 3, 4, 5), axis_labels=("c", "angle", "y", "x"))
    model.add_image(counting(2, 4, 5, 3, dtype=np.uint8), rgb=True)
    reopened = assert_round_trip(model, name)
    assert reopened[0].colormap.name == "viridis"
    assert reopened[5].axis_labels == ("depth", "time (s)", "y", "x")
    assert [one.metadata["axes"] for one in reopened[4:]] == ["QQYX", "ZTYX", "CQYX", "QYXS"]
    assert len(described(name)) == 7
    assert not any(one.steps or one.position for one in described(name))


@BOTH
def test_labels_are_saved_among_images_and_are_no_scenes(model, name):
    model.add_labels(counting(3, 7), name="alone")
    model.add_image(counting(4, 5), name="a")
    model.add_labels(counting(4, 5) + 1, name="mask")
    model.add_image(counting(6, 5), name="b")
    model.layers.save(name, **RIA)
    for before, after in zip(model.layers, ViewerModel().open(name, **RIA), strict=True):
        assert (type(after), after.name) == (type(before), before.name)
        np.testing.assert_array_equal(after.data, before.data)
    assert [one.name for one in described(name)] == ["a", "b"]
    assert open_scenes(ViewerModel(), name, [1])[-1].name == "b"


def test_a_scale_without_a_unit_is_no_pixel_size(model):
    model.add_image(counting(4, 5), name="a", scale=(0.5, 0.25), translate=(1, 2))
    with pytest.warns(UserWarning, match="a along Y, X is no positive length or time with a unit"):
        assert_round_trip(model, "a.ome.tif")
    assert not described("a.ome.tif")[0].steps
    assert_round_trip(model, "a.ome.zarr")
    assert described("a.ome.zarr")[0].steps == {"Y": (0.5, ""), "X": (0.25, "")}


@BOTH
def test_units_are_kept(model, name):
    model.add_image(counting(2, 4, 5), scale=(20, 3, 3), units=("ms", "Å", "Å"))
    assert_round_trip(model, name)
    assert described(name)[0].steps == {"T": (20, "ms"), "Y": (3, "Å"), "X": (3, "Å")}


def test_an_axis_with_an_unknown_label_is_saved_by_its_unit(model):
    model.add_image(counting(2, 4, 5), axis_labels=("plane", "y", "x"), units=("µm",) * 3)
    assert assert_round_trip(model, "a.ome.tif")[0].axis_labels[0] == "plane"
    assert described("a.ome.tif")[0].steps["Z"] == (1, "µm")


def test_the_list_of_layers_keeps_the_keys_of_the_released_format(model):
    model.add_image(counting(4, 5))
    model.layers.save("a.ome.zarr", **RIA)
    (entry,) = zarr.open_group("a.ome.zarr", mode="r").attrs["napari-ria"]["layers"]
    assert (entry["stored"], entry["looks"]["colormap"]) == ("YX", "gray")


def test_a_stage_position_outlasts_two_saves(model):
    plane = {"PositionX": [3000.0], "PositionXUnit": ["µm"]}
    metadata = {"axes": "YX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5, "Plane": plane}
    tifffile.imwrite("0.ome.tif", counting(4, 5), metadata=metadata)
    for old, new in [("0.ome.tif", "1.ome.zarr"), ("1.ome.zarr", "2.ome.tif")]:
        model.layers.clear()
        (layer,) = model.open(old, **RIA)
        layer.translate = np.add(layer.translate, (0, 1))
        model.layers.save(new, **RIA)
    assert (layer.translate[1], described(new)[0].position["X"]) == (2, (3002, "µm"))


def test_what_is_lost_is_named(viewer, notifications):
    viewer.add_image(counting(4, 5), name="turned", rotate=30)
    viewer.layers.save("a.ome.tif", **RIA)
    assert notifications == ["a.ome.tif: the rotation of turned could not be kept."]


@BOTH
def test_a_lazy_pyramid_is_saved_at_full_resolution_in_parts(model, name, monkeypatch):
    monkeypatch.setattr("napari_ria.files.scratch.STEP_BYTES", 256)
    pixels, sizes = counting(3, 16, 16), []

    class Recording:
        shape, dtype, ndim, size, chunks = pixels.shape, pixels.dtype, 3, pixels.size, (1, 8, 8)

        def __getitem__(self, key):
            sizes.append(pixels[key].size)
            return pixels[key]

    for _ in range(2):
        model.add_image(
            [Recording(), da.from_array(pixels[:, ::2, ::2])],
            contrast_limits=(0, 9),
            axis_labels=tuple("ZYX"),
        )
    sizes.clear()
    model.layers.save(name, **RIA)
    assert max(sizes) <= 128 and sum(sizes) == 2 * pixels.size
    np.testing.assert_array_equal(ViewerModel().open(name, **RIA)[1].data, pixels)


def test_a_layer_s_name_is_not_made_its_only_channel_s(model):
    model.add_image(counting(4, 5), name="first try")
    model.layers.save("a.ome.zarr", **RIA)
    (description,) = described("a.ome.zarr")
    assert (description.name, description.channels[0].name) == ("first try", None)


def test_the_surroundings_of_a_result_are_no_data(model):
    source = model.add_image(counting(4, 5))
    add_derived(model, source, source.data, kind="surroundings", name="around it")
    with pytest.warns(UserWarning, match="around it only completes the picture"):
        model.layers.save("a.ome.tif", **RIA)
    assert len(ViewerModel().open("a.ome.tif", **RIA)) == 1


def test_napari_s_own_writer_keeps_its_names(model):
    model.add_image(counting(4, 5, dtype=np.uint8))
    assert [model.layers.save(name) for name in ("a.tif", "b", "c.png")] == [
        ["a.tif"],
        ["b.tif"],
        ["c.png"],
    ]
    for name in ("a.tif", "b.tif"):
        assert contents_of(Path(name)).record is None


@pytest.fixture
def save_from_menu(viewer, on_screen):
    def save(typed, kind):
        writer = {"OME-TIFF": save_ome_tiff, "OME-Zarr": save_ome_zarr}[kind]
        writer(typed, [unwrapped(layer).as_layer_data_tuple() for layer in viewer.layers])

    return save


def test_the_suffix_is_added(viewer, save_from_menu):
    for typed in ("one 1.5", "two.ome"):
        viewer.add_image(counting(4, 5))
        save_from_menu(typed, "OME-TIFF")
        save_from_menu(typed, "OME-Zarr")
    names = {f"{stem}.ome.{suffix}" for stem in ("one 1.5", "two") for suffix in ("tif", "zarr")}
    assert {path.name for path in Path().iterdir()} == names
    # The dialog asked about replacing no file of that name.
    with pytest.raises(OSError, match="it exists"):
        save_from_menu("two", "OME-TIFF")


def test_a_save_from_the_menu_names_what_stays_behind(viewer, cells, save_from_menu, notifications):
    viewer.open("cells.tif", **RIA)
    save_from_menu("a", "OME-TIFF")
    (text,) = notifications
    assert text.startswith("Saved a.ome.tif.") and text.endswith("stay in cells.tif.")


def test_a_save_from_the_menu_can_be_cancelled(viewer, save_from_menu, monkeypatch):
    viewer.add_image(counting(4, 5))
    monkeypatch.setattr(QProgressDialog, "wasCanceled", lambda dialog: True)
    with pytest.raises(OSError, match="cancelled"):
        save_from_menu("a", "OME-Zarr")
    assert not list(Path().iterdir())


@pytest.mark.parametrize("change", [{"channel": 7}, {"image": 1}, {"stored": "ZX"}, {"looks": 3}])
def test_a_list_of_layers_that_does_not_fit_is_passed_over(model, change):
    model.add_image(counting(4, 5))
    model.layers.save("a.ome.zarr", **RIA)
    root = zarr.open_group("a.ome.zarr", mode="r+")
    record = json.loads(json.dumps(root.attrs["napari-ria"]))
    record["layers"][0] |= change
    root.attrs["napari-ria"] = record
    with pytest.warns(UserWarning, match="no longer fits"):
        (layer,) = model.open("a.ome.zarr", **RIA)
    np.testing.assert_array_equal(layer.data, counting(4, 5))

from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from napari.components import ViewerModel

from napari_ria.widgets.layers.images import add_derived

RIA = {"plugin": "napari-ria"}
BOTH = pytest.mark.parametrize("name", ["saved.ome.tif", "saved.ome.zarr"])


@pytest.mark.parametrize("plugin", ["napari-ria", "napari"])
def test_the_raw_input_is_never_replaced(viewer, cells, plugin):
    before = Path("cells.tif").read_bytes()
    source = viewer.open("cells.tif", plugin=plugin)[0]
    viewer.layers.selection = [add_derived(viewer, source, source.data + 1, kind="noisy", name="b")]
    Path("link.tif").hardlink_to("cells.tif")
    for name in ("cells.tif", "link.tif"):
        with pytest.raises(OSError, match="an input is never replaced"):
            viewer.layers.save(name, selected=True, **RIA)
    assert Path("cells.tif").read_bytes() == before


@BOTH
def test_a_file_is_replaced_only_once_no_layer_comes_from_it(model, name, lazily):
    model.add_image(np.ones((4, 5)))
    model.layers.save(name, **RIA)
    model.open(name, **RIA)
    model.layers[0].data = np.ones((4, 6))
    with pytest.raises(OSError, match="a layer comes from it"):
        model.layers.save(name, **RIA)
    model.layers.pop()
    model.layers.save(name, **RIA)
    assert model.open(name, **RIA)[0].data.shape == (4, 6)


def test_a_failed_save_leaves_what_was_there(model):
    Path("a.ome.tif").write_text("old")
    Path("notes.zarr").mkdir()
    model.add_image(np.full((4, 5), 2**60 + 1))
    for name, cause in [
        ("a.ome.tif", "no type that holds"),
        ("notes.zarr", "a folder and no earlier result"),
        ("missing/a.ome.tif", "no folder missing"),
    ]:
        with pytest.raises(OSError, match=f"was not saved: .*{cause}"):
            model.layers.save(name, **RIA)
    assert sorted(path.name for path in Path().iterdir()) == ["a.ome.tif", "notes.zarr"]
    assert Path("a.ome.tif").read_text() == "old"


def test_the_input_of_a_layer_that_is_not_saved_is_kept_too(viewer, cells):
    viewer.open("cells.tif", **RIA)
    viewer.add_image(np.ones((4, 5)))
    with pytest.raises(OSError, match="an input is never replaced"):
        viewer.layers.save("cells.tif", selected=True, **RIA)


def stack_by_napari():
    return ViewerModel().open(["a.tif", "b.tif"], stack=True, plugin="napari")[0].data


@pytest.mark.parametrize(
    ("name", "lazy"),
    [
        ("b.tif", stack_by_napari),
        ("b.tif", lambda: tifffile.memmap("b.tif", mode="r")[1:]),
        ("c.zarr", lambda: zarr.open_array("c.zarr/0", mode="r")),
        ("c.zarr", lambda: da.from_zarr("c.zarr/0") + 1),
    ],
    ids=["stack", "memory map", "zarr", "dask"],
)
def test_a_file_behind_someone_else_s_lazy_array_is_kept(model, name, lazy):
    for one in ("a.tif", "b.tif", "other.tif"):
        tifffile.imwrite(one, np.ones((5, 6)))
    zarr.open_group("c.zarr", mode="w").create_array("0", data=np.ones((5, 6)))
    data = lazy()
    model.add_image(data, axis_labels=tuple("ZYX")[-data.ndim :])
    with pytest.raises(OSError, match="still read from it"):
        model.layers.save(name, **RIA)
    assert model.layers.save("other.tif", **RIA) == ["other.tif"]


def test_nothing_is_saved_inside_a_zarr(model):
    model.add_image(np.ones((4, 5)))
    model.layers.save("a.ome.zarr", **RIA)
    with pytest.raises(OSError, match=r"inside the image a\.ome\.zarr"):
        model.layers.save("a.ome.zarr/0/b.ome.tif", **RIA)

import json

import h5py
import numpy as np
import pytest

from napari_ria import read
from napari_ria.files.formats import ChooseDataset, DamagedFile, FileError, contents_of
from tests.files.formats.helpers import assert_same, ramp, read_all, result_of


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.h5"


def test_the_only_dataset_that_can_be_an_image_is_read_and_nothing_else_travels(path):
    with h5py.File(path, "w") as file:
        options = {"chunks": (2, 8, 8), "compression": "gzip"}
        file.create_dataset("plane0/data", data=ramp(3, 24, 28, dtype=">i2"), **options)
        file["plane0/data"].attrs["subject"] = "Private"
        file["shifts"], file["ops"] = np.zeros((300, 2)), "Private"
        file["elsewhere"] = h5py.ExternalLink("gone.h5", "/data")
    result, _ = result_of(path)
    assert_same(read_all(result)[1], [ramp(3, 24, 28, dtype="i2")])
    assert (result.name, b"Private" in result.read_bytes()) == ("a.ome.tif", False)


def test_of_several_datasets_none_is_guessed(path):
    with h5py.File(path, "w") as file:
        file["movie"], file["traces"] = ramp(6, 8, 9), ramp(300, 12)
    with pytest.raises(ChooseDataset, match=r"movie \(6 × 8 × 9\), traces .*--dataset 'movie'"):
        contents_of(path)
    with pytest.raises(FileError, match=r"a\.h5 .*0: movie, 1: traces"):
        read(path)
    with pytest.raises(FileError, match=r"no dataset 'film'.*movie, traces"):
        contents_of(path, "film")
    assert_same([read(path, one).pixels for one in ("/movie", "movie", 0)], [ramp(6, 8, 9)] * 3)


SIZES = {"element_size_um": [2, 0.5, 0.25]}
XYZ = {"axistags": json.dumps({"axes": [{"key": key} for key in "xyz"]})}


@pytest.mark.parametrize(
    ("shape", "labels", "attributes", "axes", "steps"),
    [
        ((2, 8, 9), (), {}, "QYX", ""),
        ((8, 9, 3), (), {}, "YXS", ""),
        ((2, 8, 9), ("time", "", ""), {}, "TYX", ""),
        ((8, 9, 2), ("y", "x", "channel"), {}, "YXC", ""),
        ((8, 9, 2), (), XYZ, "XYZ", ""),
        ((2, 8, 9), (), SIZES, "ZYX", "ZYX"),
        ((8, 9), (), SIZES, "YX", "YX"),
        ((8, 9, 3), (), SIZES, "YXS", "YX"),
        ((2, 8, 9, 3), (), SIZES, "ZYXS", "ZYX"),
        ((2, 8, 9), ("time", "", ""), SIZES, "TYX", "YX"),
        ((2, 2, 8, 9), (), SIZES, "QQYX", "YX"),
        ((2, 8, 9), (), {"element_size_um": [0.5, 0.25]}, "QYX", "YX"),
        ((8, 9), (), {"element_size_um": [1, 1, 1]}, "YX", ""),
        ((8, 9, 2), (), SIZES, "QYX", ""),
        ((8, 9, 2), (), XYZ | SIZES, "XYZ", ""),
    ],
)
def test_axes_and_steps_are_those_that_it_states(path, shape, labels, attributes, axes, steps):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["a"] = ramp(*shape)
        file["a"].attrs.update(attributes)
        for dimension, label in zip(file["a"].dims, labels, strict=False):
            dimension.label = label
    found, arrays = read_all(path)
    assert_same(arrays, [ramp(*shape)])
    assert found.images[0].axes == axes
    sizes = dict(zip("ZYX", SIZES["element_size_um"], strict=True))
    assert found.images[0].metadata.steps == {axis: (sizes[axis], "µm") for axis in steps}


@pytest.mark.parametrize(
    ("layout", "name", "holder", "attribute"),
    [
        ("BigDataViewer", "t00000/s00/0/cells", "/", "other"),
        ("MATLAB 7.3", "image", "image", "MATLAB_class"),
        ("Imaris", "DataSet/ResolutionLevel 0/TimePoint 0/Channel 0/Data", "/", "ImarisDataSet"),
        ("NWB", "acquisition/series/data", "/", "nwb_version"),
    ],
)
def test_a_layout_that_would_be_misread_is_refused_by_name(path, layout, name, holder, attribute):
    with h5py.File(path, "w") as file:
        file[name], file["s00/resolutions"] = ramp(2, 8, 9, 10), np.ones((1, 3))
        file[holder].attrs[attribute] = "1"
    for dataset in (None, name):
        with pytest.raises(FileError, match=layout):
            contents_of(path, dataset)


def test_an_nwb_movie_has_time_first(path):
    with h5py.File(path, "w") as file:
        file.attrs["nwb_version"] = "2.7.0"
        file["series/data"], file["series/starting_time"] = ramp(5, 8, 9), 0.0
        file["series/starting_time"].attrs["rate"] = 20.0
    assert (read(path).axes, read(path).metadata.steps) == ("TYX", {"T": (0.05, "s")})


def test_refusals(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("a", (9, 9), "u1", compression=32017, allow_unknown_filter=True)
    with pytest.raises(FileError, match="compressed in a way"):
        contents_of(path)
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("a", h5py.VirtualLayout((9, 9), "u1"))
    with pytest.raises(FileError, match="lies in other files"):
        contents_of(path)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(DamagedFile):
        contents_of(path)

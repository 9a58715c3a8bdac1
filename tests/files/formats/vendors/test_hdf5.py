import json

import h5py
import numpy as np
import pytest
import tifffile

from napari_ria import Settings, denoise
from napari_ria.files.batch import run_batch
from tests.files.formats.vendors.makers import assert_same, ramp, read
from tests.files.samples import attempt, noisy


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.h5"


def test_each_image_dataset_is_denoised_and_the_rest_is_named(path, either_way):
    movie, mean = noisy((3, 24, 28), ">i2"), noisy(dtype="f8")
    with h5py.File(path, "w") as file:
        file.create_dataset("plane0/data", data=movie, chunks=(2, 8, 8), compression="gzip")
        file["mean"], file["shifts"], file["ops"] = mean, np.zeros((300, 2)), "text"
        file["elsewhere"] = h5py.ExternalLink("gone.h5", "/data")
    outcome = attempt(path)
    assert "other datasets (ops, shifts)" in outcome.message
    with tifffile.TiffFile(path.parent / "out" / "a.ome.tif") as result:
        assert [series.name for series in result.series] == ["mean", "plane0/data"]
        expected = [denoise(mean), denoise(movie.astype("i2"))]
        assert_same([series.asarray() for series in result.series], expected)


@pytest.mark.parametrize(("axes", "across"), [(None, 0), ("TYX", "T")])
def test_a_movie_beside_its_mean_is_denoised_across_time(path, axes, across):
    movie, mean = noisy((6, 24, 28)), noisy()
    with h5py.File(path, "w") as file:
        file["frames"], file["mean"] = movie, mean
    settings, expected = Settings(stack_axis=across), [denoise(movie, stack_axis=0), denoise(mean)]
    (first,) = run_batch(path, path.parent / "out", settings, axes=axes)
    (again,) = run_batch(path, path.parent / "again", first.target)
    for outcome in (first, again):
        with tifffile.TiffFile(outcome.target) as result:
            assert_same([series.asarray() for series in result.series], expected)


@pytest.mark.parametrize(
    ("shape", "labels", "attributes", "axes"),
    [
        ((2, 8, 9), (), {}, "QYX"),
        ((8, 9, 3), (), {}, "YXS"),
        ((2, 8, 9), ("time", "", ""), {}, "TYX"),
        ((8, 9, 2), ("y", "x", "channel"), {}, "YXC"),
        ((8, 9, 2), (), {"axistags": json.dumps({"axes": [{"key": k} for k in "xyc"]})}, "XYC"),
        ((2, 8, 9), (), {"element_size_um": [2, 0.5, 0.25]}, "ZYX"),
    ],
)
def test_the_axes_are_those_that_it_states(path, shape, labels, attributes, axes):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["a"] = ramp(*shape)
        file["a"].attrs.update(attributes)
        for dimension, label in zip(file["a"].dims, labels, strict=False):
            dimension.label = label
    file, found = read(path)
    assert_same(found, [ramp(*shape)])
    assert file.images[0].axes == axes
    steps = {"Z": (2, "µm"), "Y": (0.5, "µm"), "X": (0.25, "µm")} if axes == "ZYX" else {}
    assert file.images[0].metadata.steps == steps


def test_refusals(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("a", (9, 9), "u1", compression=32017, allow_unknown_filter=True)
    with pytest.raises(ValueError, match="compressed in a way"):
        read(path)
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("a", h5py.VirtualLayout((9, 9), "u1"))
    with pytest.raises(ValueError, match="lies in other files"):
        read(path)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ValueError, match="damaged"):
        read(path)

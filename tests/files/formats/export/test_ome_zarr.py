import dask.array as da
import numpy as np
import pytest
import zarr
from yaozarrs import validate_zarr_store

from napari_ria.files.formats import load_image, open_file
from napari_ria.files.formats.export.ome_zarr import write_ome_zarr
from napari_ria.files.scratch import Scratch
from napari_ria.image import Image
from napari_ria.image.metadata import Channel, Metadata, Quantity


def counting(*shape, dtype=np.uint16):
    return np.arange(np.prod(shape)).reshape(shape).astype(dtype)


@pytest.fixture
def write(tmp_path):
    def write(*images, record=None, **options):
        remarks = write_ome_zarr(tmp_path / "x.ome.zarr", images, record, **options)
        validate_zarr_store(tmp_path / "x.ome.zarr")
        assert [path.name for path in tmp_path.iterdir()] == ["x.ome.zarr"]
        return zarr.open_group(tmp_path / "x.ome.zarr", mode="r"), remarks

    return write


def test_calibration_channels_and_record_are_read_back(write, tmp_path):
    description = Metadata(
        "well <A1>",
        {"Z": Quantity(2, "µm"), "Y": Quantity(250, "nm"), "X": Quantity(250, "nm")},
        {"X": Quantity(-1000, "nm")},
        (Channel("DAPI", (0, 0, 255), limits=(3, 90)), Channel("GFP", (0, 255, 0), limits=(0, 9))),
    )
    pixels = counting(3, 2, 8, 9)
    _, remarks = write(Image(pixels, "ZCYX", metadata=description), record={"format_version": 2})
    with open_file(tmp_path / "x.ome.zarr") as file:
        (image,) = file.images
        assert (file.record, image.axes, remarks) == ({"format_version": 2}, "CZYX", [])
        assert image.metadata.name == description.name
        assert image.metadata.steps == description.steps
        assert image.metadata.position["X"] == (-1000, "nm")
        assert image.metadata.channels == description.channels
        np.testing.assert_array_equal(
            load_image(image, Scratch(tmp_path)).pixels, pixels.swapaxes(0, 1)
        )


def test_no_size_or_channel_is_invented(write):
    placed = Metadata(position={"X": Quantity(5, "µm")})
    root, remarks = write(Image(counting(3, 8, 9), "QYX", metadata=placed))
    (multiscale,) = root.attrs["multiscales"]
    assert [sorted(axis) for axis in multiscale["axes"]] == [["name", "type"]] * 3
    assert multiscale["axes"][0]["type"] not in ("space", "time", "channel")
    assert "omero" not in root.attrs
    assert len(remarks) == 1 and "5 µm along X" in remarks[0]


def test_a_large_plane_gets_a_pyramid_of_means_that_lies_on_it(write):
    pixels = np.random.default_rng(0).random((6, 2051), np.float32)
    root, _ = write(Image(pixels, "YX", metadata=Metadata(steps={"X": Quantity(0.5, "µm")})))
    assert [root[str(level)].shape for level in range(3)] == [(6, 2051), (3, 1026), (2, 513)]
    means = pixels[:, :-1].reshape(3, 2, 1025, 2).mean(axis=(1, 3))
    np.testing.assert_allclose(root["1"][:, :-1], means, rtol=1e-6)
    scale, shift = root.attrs["multiscales"][0]["datasets"][2]["coordinateTransformations"]
    assert (scale["scale"], shift["translation"]) == ([4, 2], [1.5, 0.75])


def test_many_images_keep_their_order(write, tmp_path):
    write(*(Image(counting(2, 2 + n), "YX", metadata=Metadata()) for n in range(12)))
    with open_file(tmp_path / "x.ome.zarr") as file:
        assert [image.shape[1] for image in file.images] == list(range(2, 14))


def test_colour_samples_become_channels_and_a_further_axis_is_named(write):
    pixels = counting(2, 4, 5, 3, dtype=np.uint8)
    root, remarks = write(Image(pixels, "QYXS", metadata=Metadata()))
    np.testing.assert_array_equal(root["0"], np.moveaxis(pixels, -1, 0))
    assert [one["color"] for one in root.attrs["omero"]["channels"]] == [
        "FF0000",
        "00FF00",
        "0000FF",
    ]
    assert len(remarks) == 1 and "show it as Z" in remarks[0]


def test_each_lazy_chunk_is_computed_once(write, monkeypatch):
    monkeypatch.setattr("napari_ria.files.scratch.STEP_BYTES", 64)
    calls, pixels = [], counting(4, 8, 8)
    lazy = da.from_array(pixels, chunks=(4, 4, 4))
    lazy = lazy.map_blocks(lambda block: calls.append(1) or block, meta=pixels[:0])
    root, _ = write(Image(lazy, "TYX", metadata=Metadata()))
    np.testing.assert_array_equal(root["0"], pixels)
    assert len(calls) == 4


@pytest.mark.parametrize(
    ("pixels", "axes", "cause"),
    [
        (counting(2, 2, 2, 2, 2, 2), "QTCZYX", "too many"),
        (counting(2, 2, dtype=complex), "YX", "complex128"),
        (counting(0, 2), "YX", "no pixels"),
        (counting(2, 2), "ZYX", "one letter for each axis"),
    ],
)
def test_what_cannot_be_held_is_refused_before_anything_is_written(tmp_path, pixels, axes, cause):
    with pytest.raises(ValueError, match=cause):
        write_ome_zarr(tmp_path / "x.zarr", [Image(pixels, axes, metadata=Metadata())], None)
    assert not list(tmp_path.iterdir())

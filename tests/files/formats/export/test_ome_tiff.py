import tracemalloc

import dask.array as da
import numpy as np
import ome_types
import pytest
import tifffile
import zarr

from napari_ria.files import scratch
from napari_ria.files.formats import open_file
from napari_ria.files.formats.export import ome_tiff
from napari_ria.files.formats.export.ome_tiff import write_ome_tiff
from napari_ria.files.scratch import RawArray
from napari_ria.image import Image
from napari_ria.image.metadata import Channel, Metadata, Quantity

BARE = Metadata()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "new.ome.tif"


def ramp(*shape):
    return np.arange(np.prod(shape), dtype=np.uint16).reshape(shape)


def valid_ome(path):
    return ome_types.from_xml(tifffile.tiffcomment(path), validate=True)


@pytest.mark.parametrize(
    ("axes", "shape", "stored"),
    [
        ("YX", (5, 6), "YX"),
        ("XY", (5, 6), "YX"),
        ("TZCYX", (2, 3, 4, 5, 6), "TZCYX"),
        ("CTZYX", (2, 3, 4, 5, 6), "CTZYX"),
        ("YXC", (5, 6, 3), "CYX"),
        ("ZYX", (3, 5, 4), "ZYX"),
        ("ZYX", (3, 5, 1), "ZYX"),
        ("YXS", (5, 6, 3), "YXS"),
        ("SYX", (2, 5, 6), "YXS"),
        ("TCYXS", (4, 2, 5, 6, 3), "TCYXS"),
        ("QYX", (3, 5, 6), "QYX"),
        ("EQCYX", (4, 3, 2, 5, 6), "EQCYX"),
        ("ETZYX", (4, 3, 2, 5, 6), "TZEYX"),
    ],
)
def test_axes_in_any_order(path, axes, shape, stored):
    pixels = ramp(*shape)
    write_ome_tiff(path, [Image(pixels, axes, metadata=BARE)], None)
    valid_ome(path)
    with tifffile.TiffFile(path) as file:
        assert file.series[0].axes == stored
        expected = pixels.transpose([axes.index(letter) for letter in stored])
        np.testing.assert_array_equal(file.asarray(), expected, strict=True)


def test_an_unnamed_axis_is_marked_and_named_unless_it_has_one_index(path):
    (remark,) = write_ome_tiff(path, [Image(ramp(3, 5, 6), "QYX", metadata=BARE)], None)
    assert "within Z" in remark
    assert write_ome_tiff(path, [Image(ramp(1, 1, 1, 5, 6), "QQQYX", metadata=BARE)], None) == []
    np.testing.assert_array_equal(tifffile.imread(path), ramp(5, 6))


@pytest.mark.parametrize(
    ("pixels", "axes", "cause"),
    [
        (ramp(2, 2, 2, 5, 6), "QQQYX", "at most two axes"),
        (ramp(2, 5, 6), "YX", "one letter for each axis"),
        (ramp(2, 2, 5, 6), "ZZYX", "no repeat"),
        (ramp(0, 6), "YX", "no pixels"),
        (np.ones((5, 6), complex), "YX", "complex128"),
        (np.full((5, 6), 2**53 + 1), "YX", "no int64"),
    ],
)
def test_what_does_not_fit_is_refused_before_writing(path, pixels, axes, cause):
    with pytest.raises(ValueError, match=cause):
        write_ome_tiff(path, [Image(pixels, axes, metadata=BARE)], None)
    assert not path.exists()


@pytest.mark.parametrize(
    ("dtype", "value", "stored"),
    [
        ("bool", True, "uint8"),
        ("float16", 0.1, "float32"),
        ("int64", -(2**31), "int32"),
        ("uint64", 2**32 - 1, "uint32"),
        ("int64", 2**40 + 1, "float64"),
        (">u2", 258, "uint16"),
        ("int8", -3, "int8"),
    ],
)
def test_every_value_is_kept(path, dtype, value, stored):
    pixels = np.array([[0, value]], dtype)
    remarks = write_ome_tiff(path, [Image(pixels, "YX", metadata=BARE)], None)
    valid_ome(path)
    assert tifffile.imread(path).dtype == stored
    assert tifffile.imread(path).tolist() == pixels.tolist()
    assert len(remarks) == (pixels.dtype.name != stored)


@pytest.mark.parametrize("big", [False, True])
def test_each_image_has_what_was_stated_and_nothing_else(path, big, monkeypatch):
    if big:
        monkeypatch.setattr(ome_tiff, "_CLASSIC_BYTES", 100)
    name = 'µ <b> & "é" 細胞'
    stated = Metadata(
        name,
        {"X": Quantity(0.25, "µm"), "Y": Quantity(5, "Å"), "T": Quantity(20, "ms")},
        {"X": Quantity(-3.5, "mm")},
        (Channel(name, (255, 0, 128)), Channel()),
    )
    images = [
        Image(ramp(3, 2, 5, 6), "TCYX", metadata=stated),
        Image(ramp(2, 7, 8, 4).astype("u1"), "ZYXS", metadata=BARE, alpha=True),
    ]
    assert write_ome_tiff(path, images, {"note": name}, texts={"source": "<a>µ</a>"}) == []
    ome = valid_ome(path)
    first, second = (image.pixels for image in ome.images)
    assert ome.images[0].name == first.channels[0].name == name
    assert first.channels[0].color.as_rgb_tuple() == (255, 0, 128)
    assert (first.physical_size_y, first.physical_size_y_unit.value) == (5, "Å")
    assert (first.time_increment, first.time_increment_unit.value) == (20, "ms")
    assert (first.planes[0].position_x, first.planes[0].position_y) == (-3.5, None)
    assert first.physical_size_z is second.physical_size_x is first.channels[1].name is None
    assert ome.structured_annotations.comment_annotations[0].value == "<a>µ</a>"
    with tifffile.TiffFile(path) as file:
        assert file.is_bigtiff == big
        assert file.pages[0].resolution == pytest.approx((4e4, 2e7))
        tags = [{282, 283, 296} & set(page.aspage().tags.keys()) for page in file.pages]
        assert list(map(len, tags)) == [3] * 6 + [0] * 2
        for series, image in zip(file.series, images, strict=True):
            np.testing.assert_array_equal(series.asarray(), image.pixels)
    with open_file(path) as file:
        assert file.record == {"note": name}
        assert [image.alpha for image in file.images] == [False, True]
    write_ome_tiff(path, images, None)
    assert valid_ome(path).uuid not in (ome.uuid, None)


def test_what_ome_cannot_hold_is_named(path):
    steps = {"X": Quantity(0, "µm"), "Y": Quantity(1, "furlong"), "T": Quantity(np.nan, "s")}
    channel = Channel("a\0b\x1b\ud800", table=((0, 0, 0), (9, 9, 9)), limits=(0, 9))
    description = Metadata(steps=steps, channels=(channel,))
    remarks = " ".join(write_ome_tiff(path, [Image(ramp(5, 6), "YX", metadata=description)], None))
    for loss in ("along X", "furlong", "along T", "control characters", "table", "limits"):
        assert loss in remarks
    pixels = valid_ome(path).images[0].pixels
    assert pixels.channels[0].name == "a\ufffdb\ufffd\ufffd"
    assert pixels.physical_size_x is pixels.physical_size_y is pixels.time_increment is None


def test_lazy_arrays_are_read_in_their_own_chunks(path, tmp_path, monkeypatch):
    monkeypatch.setattr(scratch, "STEP_BYTES", 64)
    pixels, computed = ramp(4, 9, 10), []
    pixels.tofile(tmp_path / "raw")
    counted = da.from_array(pixels, (4, 5, 5)).map_blocks(
        lambda block: computed.append(1) or block, meta=pixels[:0]
    )
    raw = RawArray(tmp_path / "raw", pixels.shape, pixels.dtype)
    for lazy in (counted, zarr.array(pixels, chunks=(2, 4, 4)), raw):
        write_ome_tiff(path, [Image(lazy, "YXZ", metadata=BARE)], None)
        np.testing.assert_array_equal(tifffile.imread(path), pixels.transpose(2, 0, 1))
    assert len(computed) == 4


def test_a_large_plane_is_never_held_whole(path, monkeypatch):
    monkeypatch.setattr(scratch, "STEP_BYTES", 2**18)
    pixels = np.broadcast_to(np.arange(4096, dtype=np.uint16), (2048, 4096))
    tracemalloc.start()
    write_ome_tiff(path, [Image(pixels, "YX", metadata=BARE)], None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < pixels.nbytes / 8
    np.testing.assert_array_equal(tifffile.imread(path), pixels)

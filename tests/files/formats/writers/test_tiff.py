import tracemalloc

import dask.array as da
import numpy as np
import ome_types
import pytest
import tifffile
import zarr

from napari_ria import Image, read, write
from napari_ria.files.formats import Contents, FileError, contents_of, write_draft
from napari_ria.image.metadata import Channel, Metadata, Quantity
from tests.files.formats.helpers import assert_same, ramp, result_of


@pytest.fixture
def path(tmp_path):
    return tmp_path / "new.ome.tif"


def notes_on(path, *images):
    return write_draft(path, path.name, Contents(images))


def valid_ome(path):
    return ome_types.from_xml(tifffile.tiffcomment(path), validate=True)


@pytest.mark.parametrize(
    ("axes", "shape", "stored"),
    [
        ("XY", (5, 6), "YX"),
        ("TZCYX", (2, 3, 4, 5, 6), "TZCYX"),
        ("CTZYX", (2, 3, 4, 5, 6), "CTZYX"),
        ("YXC", (5, 6, 3), "CYX"),
        ("ZYX", (3, 5, 4), "ZYX"),
        ("ZYX", (3, 5, 1), "ZYX"),
        ("SYX", (2, 5, 6), "SYX"),
        ("TSYX", (2, 3, 5, 6), "TSYX"),
        ("YSX", (5, 3, 6), "YXS"),
        ("TCYXS", (4, 2, 5, 6, 3), "TCYXS"),
        ("QYX", (3, 5, 6), "QYX"),
        ("EQCYX", (4, 3, 2, 5, 6), "EQCYX"),
        ("TRZYX", (4, 3, 2, 5, 6), "TRZYX"),
        ("ETZYX", (4, 3, 2, 5, 6), "TZEYX"),
    ],
)
def test_axes_in_any_order(path, axes, shape, stored):
    notes = notes_on(path, Image(pixels := ramp(*shape), axes))
    assert len(notes) == len(set(axes) - set("TZCYXS"))
    valid_ome(path)
    expected = pixels.transpose([axes.index(letter) for letter in stored])
    assert_same([tifffile.imread(path), read(path).pixels], [expected] * 2)
    assert read(path).axes == stored


@pytest.mark.parametrize(
    ("pixels", "axes", "cause"),
    [
        (ramp(2, 2, 2, 5, 6), "QQQYX", "at most two axes"),
        (ramp(2, 2, 5, 6), "ZZYX", "no repeat"),
        (ramp(0, 6), "YX", "no pixels"),
        (np.ones((5, 6), complex), "YX", "complex128"),
        (np.full((5, 6), 2**53 + 1), "YX", "no int64"),
    ],
)
def test_what_does_not_fit_is_refused_and_leaves_nothing(path, pixels, axes, cause):
    with pytest.raises(FileError, match=f"new.ome.tif was not written: .*{cause}"):
        write(path, Image(pixels, axes))
    assert not list(path.parent.iterdir())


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
    notes = notes_on(path, Image(pixels := np.array([[0, value]], dtype), "YX"))
    valid_ome(path)
    assert (read(path).dtype, read(path).pixels.tolist()) == (stored, pixels.tolist())
    assert len(notes) == (pixels.dtype.name != stored)


def test_each_image_has_what_was_stated_and_nothing_else(path):
    name = 'µ <b> & "é" 細胞'
    stated = Metadata(
        name,
        {"X": Quantity(0.25, "µm"), "Y": Quantity(5, "Å"), "T": Quantity(20, "ms")},
        {"X": Quantity(-3.5, "mm")},
        (Channel(name, (255, 0, 128)), Channel()),
    )
    images = [
        Image(ramp(3, 2, 5, 6), "TCYX", metadata=stated),
        Image(ramp(2, 7, 8, 4, dtype="u1"), "ZYXS", True),
    ]
    write(path, images, {"note": name})
    assert valid_ome(path).images[0].name == name
    found = contents_of(path)
    assert (found.record, [one.alpha for one in found.images]) == ({"note": name}, [False, True])
    assert [one.metadata for one in found.images] == [stated, Metadata("image 1")]
    with tifffile.TiffFile(path) as file:
        assert file.pages[0].resolution == pytest.approx((4e4, 2e7))
        tags = [{282, 283, 296} & set(page.aspage().tags.keys()) for page in file.pages]
        assert list(map(len, tags)) == [3] * 6 + [0] * 2
        assert_same([one.asarray() for one in file.series], [one.pixels for one in images])


def test_what_ome_cannot_hold_is_named(path):
    steps = {"X": Quantity(0, "µm"), "Y": Quantity(1, "furlong"), "T": Quantity(np.nan, "s")}
    metadata = Metadata(steps=steps, channels=(Channel("a\0b\x1b\ud800"),))
    assert len(notes_on(path, Image(ramp(5, 6), "YX", metadata=metadata))) == 3
    assert read(path).metadata == Metadata(channels=(Channel("a\ufffdb\ufffd\ufffd"),))


@pytest.mark.parametrize(
    ("shape", "dtype", "form"),
    [((8, 9), "f4", "imagej"), ((8, 9), "f8", "ome-tiff"), ((8, 9, 3), "f4", "ome-tiff")],
)
def test_floats_that_imagej_cannot_hold_are_never_rounded(tmp_path, shape, dtype, form):
    tifffile.imwrite(source := tmp_path / "a.tif", ramp(*shape, dtype="u1"), imagej=True)
    result, notes = result_of(source, dtype)
    assert (result.name, contents_of(result).format, len(notes)) == (
        "a.tif",
        form,
        form != "imagej",
    )
    assert (read(result).shape, read(result).dtype) == (shape, dtype)


@pytest.mark.parametrize(
    ("form", "is_big"), [("ome-tiff", True), ("tiff", True), ("imagej", False)]
)
def test_past_4_gib_each_flavour_has_its_own_way(tmp_path, monkeypatch, form, is_big):
    monkeypatch.setattr("napari_ria.files.formats.writers.tiff._CLASSIC_BYTES", 100)
    write_draft(
        path := tmp_path / "a.tif", "a.tif", Contents((Image(ramp(5, 8, 9), "TYX"),), format=form)
    )
    with tifffile.TiffFile(path) as file:
        assert (file.is_bigtiff, len(file.pages)) == (is_big, 5 if is_big else 1)
    assert_same([read(path).pixels], [ramp(5, 8, 9)])


def test_lazy_arrays_are_read_in_their_own_chunks(path, monkeypatch):
    monkeypatch.setattr("napari_ria.files.scratch.STEP_BYTES", 64)
    pixels, computed = ramp(4, 9, 10), []
    counted = da.from_array(pixels, (4, 5, 5)).map_blocks(
        lambda block: computed.append(1) or block, meta=pixels[:0]
    )
    for lazy in (counted, zarr.array(pixels, chunks=(2, 4, 4))):
        write(path, Image(lazy, "YXZ"), overwrite=True)
        assert_same([tifffile.imread(path)], [pixels.transpose(2, 0, 1)])
    assert len(computed) == 4


def test_a_large_plane_is_never_held_whole(path, monkeypatch):
    monkeypatch.setattr("napari_ria.files.scratch.STEP_BYTES", 2**18)
    pixels = np.broadcast_to(np.arange(4096, dtype=np.uint16), (2048, 4096))
    write(path, Image(pixels[:1], "YX"))
    tracemalloc.start()
    write(path, Image(pixels, "YX"), overwrite=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < pixels.nbytes / 8
    assert_same([tifffile.imread(path)], [pixels])

import struct

import numpy as np
import pytest

from napari_ria.files.formats import FileError
from tests.files.formats.helpers import assert_same, ramp, read_all
from tests.files.formats.readers.makers import make_mrc


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.mrc"


def patch(path, offset, data):
    content = bytearray(path.read_bytes())
    content[offset : offset + len(data)] = data
    path.write_bytes(content)


# mrcfile writes big-endian files in a way that numpy 2.5 deprecates.
@pytest.mark.filterwarnings("ignore:Setting the dtype:DeprecationWarning")
@pytest.mark.parametrize("dtype", ["i1", "<i2", ">i2", "u2", "f2", "<f4", ">f4"])
def test_modes_and_byte_orders(path, dtype):
    pixels = ramp(3, 4, 5, dtype=dtype)
    file, found = read_all(make_mrc(path, pixels, (1.1, 2, 3)))
    assert_same(found, [pixels.astype(pixels.dtype.newbyteorder("="))])
    assert file.images[0].metadata.steps == {"X": (1.1, "Å"), "Y": (2, "Å"), "Z": (3, "Å")}


@pytest.mark.parametrize(
    ("name", "shape", "fields", "axes"),
    [
        ("a.mrc", (4, 5), {}, "YX"),
        ("a.mrc", (3, 4, 5), {"ispg": 0}, "QYX"),
        ("a.mrcs", (3, 4, 5), {}, "QYX"),
        ("a.mrc", (3, 4, 5), {}, "ZYX"),
        ("a.rec", (3, 4, 5), {"ispg": 0}, "ZYX"),
        ("no suffix", (2, 3, 4, 5), {}, "QZYX"),
    ],
)
def test_only_volumes_have_depth(tmp_path, name, shape, fields, axes):
    file, found = read_all(make_mrc(tmp_path / name, ramp(*shape), **fields))
    assert_same(found, [ramp(*shape)])
    assert file.images[0].axes == axes
    assert set(file.images[0].metadata.steps) == set(axes) - {"Q"}


def test_axes_stored_in_another_order(path):
    make_mrc(path, ramp(3, 4, 5), mapc=3, mapr=1, maps=2, mx=4, my=3, mz=5, cella=(4, 6, 15))
    file, found = read_all(path)
    assert_same(found, [ramp(3, 4, 5).transpose(2, 0, 1)])
    assert file.images[0].metadata.steps == {"X": (1, "Å"), "Y": (2, "Å"), "Z": (3, "Å")}
    assert "exactly 1 Å" in file.notes[0]


@pytest.mark.parametrize("fields", [{"size": 0}, {"size": np.nan}, {"mx": 0, "my": 0, "mz": 0}])
def test_an_unset_cell_gives_no_pixel_size(path, fields):
    assert read_all(make_mrc(path, ramp(3, 4, 5), **fields))[0].images[0].metadata.steps == {}


@pytest.mark.parametrize(
    ("imod", "fields", "dtype"),
    [(0, {}, "u1"), (1, {}, "i1"), (None, {"dmin": 0, "dmax": 200}, "u1"), (None, {}, "i1")],
)
def test_the_sign_of_bytes(path, imod, fields, dtype):
    make_mrc(path, ramp(6, 6, dtype="i1"), **fields)
    if imod is not None:
        patch(path, 152, struct.pack("<ii", 1146047817, imod))
    assert_same(read_all(path)[1], [ramp(6, 6, dtype=dtype)])


def test_colour(path):
    make_mrc(path, ramp(4, 15, dtype="i1"), nx=5, mode=16)
    assert_same(read_all(path)[1], [ramp(4, 5, 3, dtype="u1")])


def test_an_old_file_with_an_extended_header_and_no_signature(path):
    content = make_mrc(path, ramp(3, 4, 5), nsymbt=6, map=b"", machst=0).read_bytes()
    path.write_bytes(content[:1024] + b"angles" + content[1024:])
    assert_same(read_all(path)[1], [ramp(3, 4, 5)])
    patch(path, 96, b"\xa0\xc0")
    with pytest.raises(FileError, match="no MRC"):
        read_all(path)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"mode": 4}, "complex"),
        ({"mode": 101}, "4 bits"),
        ({"mode": 77}, "mode, 77"),
        ({"nz": 4}, "3 of its 4 sections"),
        ({"nx": 2**20, "ny": 2**20}, "over the limit"),
        ({"nx": 0}, "claims the shape"),
        ({"nsymbt": 2**30}, "0 of its 3"),
        ({"ispg": 401, "mz": 2}, "no whole volumes"),
    ],
)
def test_refusals(path, fields, cause):
    with pytest.raises(FileError, match=cause):
        read_all(make_mrc(path, ramp(3, 4, 5), **fields))


@pytest.mark.parametrize(
    ("fields", "place"),
    [({"origin": (10, -20, 0.1)}, (10, -20, 0.1)), ({"nxstart": -2, "nzstart": 4}, (-5, 0, 10))],
)
def test_the_origin_is_kept(path, fields, place):
    position = read_all(make_mrc(path, ramp(3, 4, 5), **fields))[0].images[0].metadata.position
    assert position == {letter: (at, "Å") for letter, at in zip("XYZ", place, strict=True)}

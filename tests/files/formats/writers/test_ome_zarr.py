import numpy as np
import ome_types
import pytest
import zarr
from yaozarrs import validate_zarr_store

from napari_ria import Image, read, write
from napari_ria.files.formats import Contents, FileError, Labels, contents_of, write_draft
from napari_ria.image.metadata import Metadata, Quantity
from tests.files.formats.helpers import assert_same, ramp, read_all


@pytest.fixture
def path(tmp_path):
    return tmp_path / "new.ome.zarr"


@pytest.mark.parametrize(
    ("axes", "stored", "order", "notes"),
    [
        ("ZTCYX", "TCZYX", (1, 2, 0, 3, 4), 0),
        ("YXS", "CYX", (2, 0, 1), 0),
        ("QYX", "QYX", (0, 1, 2), 0),
        ("XYZ", "XYZ", (0, 1, 2), 0),
        ("QCYX", "CZYX", (1, 0, 2, 3), 1),
    ],
)
def test_axes_take_the_order_that_the_format_demands(path, axes, stored, order, notes):
    pixels = ramp(*(2, 4, 5, 6, 3)[-len(axes) :])
    assert len(write_draft(path, path.name, Contents((Image(pixels, axes),)))) == notes
    validate_zarr_store(path)
    assert (read(path).axes, read(path).metadata.steps) == (stored, {})
    assert_same([read(path).pixels], [pixels.transpose(order)])


def test_too_many_axes_are_refused(path):
    with pytest.raises(FileError, match="too many"):
        write(path, Image(ramp(2, 2, 2, 2, 4, 5), "TZCEYX"))


def test_a_large_plane_gets_a_pyramid_whose_levels_lie_on_each_other(path):
    size = dict.fromkeys("YX", Quantity(0.5, "µm"))
    metadata = Metadata(steps=size, position={"X": Quantity(1, "mm")})
    write(path, Image(pixels := ramp(4, 2100, dtype="f4"), "YX", metadata=metadata))
    root = zarr.open_group(path, mode="r")
    assert_same([root["2"][:]], [pixels.reshape(1, 4, 525, 4).mean(axis=(1, 3))])
    scale, shift = root.attrs["multiscales"][0]["datasets"][2]["coordinateTransformations"]
    assert (scale["scale"], shift["translation"]) == ([2, 2], [0.75, 1000.75])


@pytest.mark.parametrize("shape", [(2, 5, 7), (4, 3, 4), (4, 7, 10)])
def test_a_pyramid_has_the_shapes_of_the_input_s_where_whole_blocks_give_them(path, shape):
    contents = Contents((Image(np.full((4, 10, 13), 7), "ZYX"),), pyramids={0: (np.ones(shape),)})
    write_draft(path, path.name, contents)
    (level,) = contents_of(path).pyramids[0]
    assert_same([np.asarray(level)], [np.full((4, 10, 13) if shape[1] == 7 else shape, 7)])


def test_several_images_are_listed_in_ome_xml_and_labels_keep_their_numbers(path):
    images = Image(ramp(2, 1100), "YX", metadata=Metadata("µ <a>")), Image(ramp(3, 4, 5), "TYX")
    cells = Image(ramp(2, 1100) % 2 * 8 + 1, "YX", metadata=Metadata("../cells"))
    labels = Labels(None, cells), Labels(0, cells), Labels(0, cells)
    write_draft(path, path.name, Contents(images, labels=labels))
    validate_zarr_store(path)
    listed = ome_types.from_xml((path / "OME/METADATA.ome.xml").read_bytes(), validate=True).images
    assert [(one.name, one.pixels.size_t) for one in listed[:2]] == [("µ <a>", 1), (None, 3)]
    found, arrays = read_all(path)
    assert_same(arrays, [one.pixels for one in images])
    assert [one.owner for one in found.labels] == [None, 0, 0]
    assert {value for one in found.labels for value in np.asarray(one.pyramid[0]).flat} == {9}

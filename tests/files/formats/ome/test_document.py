import re

import pytest
import tifffile

from napari_ria.files.formats import open_file
from napari_ria.image.metadata import Channel, Metadata
from tests.files.formats.helpers import all_metadata, metadata_of
from tests.files.samples import noisy


def test_an_image_is_described_in_full(tmp_path):
    metadata = {
        "axes": "TZCYX",
        "Name": "<b>cell</b>",
        "PhysicalSizeX": 0.11,
        "PhysicalSizeY": 120,
        "PhysicalSizeYUnit": "nm",
        "PhysicalSizeZ": 1,
        "PhysicalSizeZUnit": "pixel",
        "TimeIncrement": 2,
        "Channel": {"Name": ["DAPI", "α-tubulin"], "Color": [65535, -16776961]},
        "Plane": {"PositionX": [3] * 8, "PositionXUnit": ["mm"] * 8, "PositionY": [4] * 8},
    }
    tifffile.imwrite(tmp_path / "a.ome.tif", noisy((2, 2, 2, 8, 8)), metadata=metadata)
    assert metadata_of(tmp_path / "a.ome.tif") == Metadata(
        "<b>cell</b>",
        {"X": (0.11, "µm"), "Y": (120, "nm"), "T": (2, "s")},
        {"X": (3, "mm")},
        (Channel("DAPI", (0, 0, 255)), Channel("α-tubulin", (255, 0, 0))),
    )


def test_the_images_of_a_plate_are_named_by_their_wells(tmp_path):
    with tifffile.TiffWriter(path := tmp_path / "a.ome.tif") as writer:
        for name in ("", "control", "spare", "spare"):
            writer.write(noisy((8, 8)), metadata={"Name": name})
    fields = "".join(f'<WellSample><ImageRef ID="Image:{n}"/></WellSample>' for n in range(2))
    plate = f'<Plate><Well Row="1" Column="2">{fields}</Well></Plate>'
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace("<Image ", plate + "<Image ", 1))
    assert [one.name for one in all_metadata(path)] == [
        "well B3, field 1",
        "well B3, field 2 (control)",
        "spare, image 2",
        "spare, image 3",
    ]


def test_an_axis_that_is_folded_into_time_is_unfolded(tmp_path):
    tifffile.imwrite(tmp_path / "a.ome.tif", noisy((2, 5, 8, 8)), metadata={"axes": "THYX"})
    with open_file(tmp_path / "a.ome.tif") as file:
        assert [(image.axes, image.shape) for image in file.images] == [("THYX", (2, 5, 8, 8))]


@pytest.mark.parametrize(
    ("old", "new", "images", "cause"),
    [
        ('PlaneCount="1"', 'PlaneCount="9000000000"', 1, "9,000,000,000 planes in one image"),
        ('SizeT="1"', 'SizeT="1000000"', 100, "100,000,000 planes in all"),
    ],
)
def test_no_claim_of_planes_escapes_the_limits(tmp_path, old, new, images, cause):
    tifffile.imwrite(path := tmp_path / "a.ome.tif", noisy((8, 8)))
    xml = tifffile.tiffcomment(path).replace(old, new)
    tifffile.tiffcomment(path, re.sub("<Image .*</Image>", lambda match: match[0] * images, xml))
    with pytest.raises(ValueError, match=f"{cause}, over the limit"):
        open_file(path)


@pytest.mark.parametrize(
    ("old", "new", "remark"),
    [
        (r'(SizeZ|PlaneCount)="5"', r'\1="2"', "leaves out 3 of its pages"),
        (r'(SizeZ|PlaneCount)="5"', r'\1="9"', "lacks some of the planes"),
        ("<TiffData.*?/>", "<MetadataOnly/>", "lists none of its pages"),
    ],
)
def test_pages_and_planes_that_do_not_pair_up_are_remarked_on(tmp_path, old, new, remark):
    tifffile.imwrite(path := tmp_path / "a.ome.tif", noisy((5, 8, 8)), metadata={"axes": "ZYX"})
    tifffile.tiffcomment(path, re.sub(old, new, tifffile.tiffcomment(path)))
    with open_file(path) as file:
        (note,) = file.notes
    assert remark in note

import re
from dataclasses import replace

import pytest
import tifffile

from napari_ria.files.formats import DamagedFile, FileError, contents_of
from napari_ria.image.metadata import Channel, Metadata
from tests.files.formats.helpers import assert_same, metadata_of, read_all, result_of
from tests.files.samples import noisy

PIXELS = noisy((3, 2, 24, 28))
HOLDERS = [None, "set.companion.ome", "0.ome.tif"]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.ome.tif"


def edit(path, old, new):
    tifffile.tiffcomment(path, re.sub(old, new, tifffile.tiffcomment(path)))


def write_set(folder, holder):
    """A file for each of three channels, described in every file or only in `holder`."""
    body = (
        '<Image Name="set"><Pixels Type="uint8" DimensionOrder="XYZCT" SizeX="28" SizeY="24" '
        'SizeZ="2" SizeC="3" SizeT="1" PhysicalSizeZ="0.5">'
        + "".join(f'<Channel Name="dye {c}"/>' for c in range(3))
        + "".join(
            f'<TiffData FirstC="{c}" IFD="0" PlaneCount="2">'
            f'<UUID FileName="{c}.ome.tif"\n>urn:uuid:{c}.ome.tif</UUID></TiffData>'
            for c in range(3)
        )
        + "</Pixels></Image>"
    )

    def xml(name):
        inside = body if holder in (None, name) else f'<BinaryOnly MetadataFile="{holder}"/>'
        return f'<?xml version="1.0"?><OME UUID="urn:uuid:{name}">{inside}</OME>'

    for channel, planes in enumerate(PIXELS):
        options = {"description": xml(f"{channel}.ome.tif"), "photometric": "minisblack"}
        tifffile.imwrite(folder / f"{channel}.ome.tif", planes, metadata=None, **options)
    if holder == HOLDERS[1]:
        (folder / holder).write_text(xml(holder))


def test_an_image_and_its_result_are_described_in_full(path):
    metadata = {
        "axes": "TZCYX",
        "Name": "<b>Private</b>",
        "Description": "Private patient",
        "PhysicalSizeX": 0.3514352968960532,
        "PhysicalSizeY": 120,
        "PhysicalSizeYUnit": "nm",
        "PhysicalSizeZ": 1,
        "PhysicalSizeZUnit": "pixel",
        "TimeIncrement": 2,
        "Channel": {"Name": ["DAPI", "α-tubulin"], "Color": [65535, -16776961]},
        "Plane": {"PositionX": [3] * 8, "PositionXUnit": ["mm"] * 8, "PositionY": [4] * 8},
    }
    tifffile.imwrite(path, noisy((2, 2, 2, 8, 8)), metadata=metadata)
    result, _ = result_of(path)
    expected = Metadata(
        "<b>Private</b>",
        {"X": (0.3514352968960532, "µm"), "Y": (120, "nm"), "T": (2, "s")},
        {"X": (3, "mm")},
        (Channel("DAPI", (0, 0, 255)), Channel("α-tubulin", (255, 0, 0))),
    )
    assert (metadata_of(path), metadata_of(result)) == (expected, replace(expected, name=None))
    assert b"Private" not in result.read_bytes()


def test_the_images_of_a_plate_are_named_by_their_wells(path):
    with tifffile.TiffWriter(path) as writer:
        for name in ("", "control", "spare", "spare"):
            writer.write(noisy((8, 8)), metadata={"Name": name})
    fields = "".join(f'<WellSample><ImageRef ID="Image:{n}"/></WellSample>' for n in range(2))
    edit(
        path, '(?=<Image ID="Image:0")', f'<Plate><Well Row="1" Column="2">{fields}</Well></Plate>'
    )
    assert [one.metadata.name for one in contents_of(path).images] == [
        "well B3, field 1",
        "well B3, field 2 (control)",
        "spare, image 2",
        "spare, image 3",
    ]


@pytest.mark.parametrize(
    ("old", "new", "images", "cause"),
    [
        ('PlaneCount="1"', 'PlaneCount="9000000"', 1, "9,000,000 planes in one image"),
        ('SizeT="1"', 'SizeT="2000000"', 1, "2,000,000 planes in one image"),
        ('SizeT="1"', 'SizeT="1000000"', 100, "100,000,000 planes in all"),
    ],
)
def test_no_claim_of_planes_escapes_the_limits(path, old, new, images, cause):
    tifffile.imwrite(path, noisy((8, 8)))
    edit(path, old, new)
    edit(path, "<Image .*</Image>", lambda match: match[0] * images)
    with pytest.raises(FileError, match=f"{cause}, over the limit"):
        contents_of(path)


@pytest.mark.parametrize(
    ("old", "new", "remark"),
    [
        (r'(SizeZ|PlaneCount)="5"', r'\1="2"', "leaves out 3 of its pages"),
        (r'(SizeZ|PlaneCount)="5"', r'\1="9"', "lacks some of the planes"),
        ("<TiffData.*?/>", "<MetadataOnly/>", "lists none of its pages"),
    ],
)
def test_pages_and_planes_that_do_not_pair_up_are_noted(path, old, new, remark):
    tifffile.imwrite(path, noisy((5, 8, 8)), metadata={"axes": "ZYX"})
    edit(path, old, new)
    (note,) = contents_of(path).notes
    assert remark in note


def test_a_stack_that_was_stopped_between_two_channels_keeps_them_apart(path):
    pixels = noisy((5, 8, 8))
    tifffile.imwrite(path, pixels, metadata={"axes": "TYX"})
    edit(path, 'SizeC="1"', 'SizeC="2"')
    assert_same(read_all(path)[1], [pixels[::2], pixels[1::2]])


@pytest.mark.parametrize("holder", HOLDERS)
def test_a_file_of_a_set_stands_for_its_own_planes_whatever_the_others_hold(tmp_path, holder):
    write_set(tmp_path, holder)
    (cut := tmp_path / "1.ome.tif").write_bytes(cut.read_bytes()[:-700])
    with pytest.raises(DamagedFile):
        contents_of(cut)
    source = (tmp_path / "2.ome.tif").rename(tmp_path / "best.tif")
    assert "part of a larger OME-TIFF set" in contents_of(source).notes[0]
    for found, arrays in map(read_all, (source, result_of(source)[0])):
        assert_same(arrays, [PIXELS[2]])
        assert found.images[0].axes == "ZYX"
        assert found.images[0].metadata.steps == {"Z": (0.5, "µm")}
        assert found.images[0].metadata.channels == (Channel("dye 2"),)


def test_a_companion_file_holds_no_image(tmp_path):
    write_set(tmp_path, HOLDERS[1])
    assert "only describes" in contents_of(tmp_path / HOLDERS[1]).why_no_image


@pytest.mark.parametrize("cause", ["it is missing", "no valid XML", "not named relative"])
def test_a_file_whose_companion_cannot_be_read_says_so(tmp_path, cause):
    write_set(tmp_path, HOLDERS[1])
    companion, source = tmp_path / HOLDERS[1], tmp_path / "1.ome.tif"
    if cause == "not named relative":
        edit(source, companion.name, companion.as_posix())
    else:
        companion.unlink() if cause == "it is missing" else companion.write_text("<OME><")
    found, arrays = read_all(source)
    assert re.search(f"set.companion.ome, which cannot be read: .*{cause}", found.notes[0])
    assert_same(arrays, [PIXELS[1]])

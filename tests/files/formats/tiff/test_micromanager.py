import json
import re
import shutil
import struct

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from napari_ria import Settings, denoise
from napari_ria.files.formats import open_file
from napari_ria.image.metadata import Channel, Metadata
from tests.files.formats.helpers import all_metadata, metadata_of
from tests.files.samples import attempt, denoised, noisy, record_of

#: Position, time, channel, row and column.
PIXELS = noisy((2, 3, 2, 24, 28), "uint16")
SUMMARY = {
    "MicroManagerVersion": "1.4.23",
    "Prefix": "a",
    "Frames": 3,
    "Channels": 2,
    "ChNames": ["DAPI", "GFP"],
    "ChColors": [-16776961, -16711936],
    "InitialPositionList": [{"Label": "left"}, {"Label": "right"}],
}
DISPLAY = [{"Min": 5, "Max": 900}, {"Min": 0, "Max": 400}]


def ome_xml(files, pixel_size):
    """The description of a set in which each position lies in the file that `files` names."""
    images = ""
    for place, name in enumerate(files):
        first = files[:place].count(name) * 6
        blocks = "".join(
            f'<TiffData FirstC="{n % 2}" FirstT="{n // 2}" IFD="{first + n}" PlaneCount="1">'
            f'<UUID FileName="{name}">urn:uuid:old-{files.index(name)}</UUID></TiffData>'
            for n in range(6)
        )
        images += (
            f'<Image Name="a"><Pixels DimensionOrder="XYCZT" Type="uint16" {pixel_size} SizeX="28" '
            f'SizeY="24" SizeZ="1" SizeC="2" SizeT="3"><Channel/><Channel/>{blocks}'
            "</Pixels></Image>"
        )
    return f'<?xml version="1.0"?><OME>{images}</OME>\0'.encode()


def write_stack(path, files=None, pixel_size='PhysicalSizeX="0.65"'):
    """A file laid out as Micro-Manager documents it, with the positions that belong in it."""
    files = files or [path.name] * 2
    summary = json.dumps(SUMMARY | {"Positions": 2}).encode().ljust(400)
    content, index = bytearray(40) + summary, []

    def append(data):
        content.extend(data + bytes(len(data) % 2))
        return len(content) - len(data) - len(data) % 2

    xml = ome_xml(files, pixel_size)
    xml_start = append(xml)
    planes = [at for at in np.ndindex(2, 3, 2) if files[at[0]] == path.name]
    for place, time, channel in planes:
        text = json.dumps({"ElapsedTime-ms": time}).encode().ljust(31) + b"\0"
        data, start = PIXELS[place, time, channel].astype("<u2").tobytes(), len(content)
        at = start + 162 + 12 * (not index)
        after = at + len(data)
        tags = [(256, 4, 1, 28), (257, 4, 1, 24), (258, 3, 1, 16), (259, 3, 1, 1), (262, 3, 1, 1)]
        tags += [(270, 2, len(xml), xml_start)] * (not index)
        tags += [(273, 4, 1, at), (277, 3, 1, 1), (278, 3, 1, 24), (279, 4, 1, len(data))]
        tags += [(282, 5, 1, after), (283, 5, 1, after), (296, 3, 1, 3), (51123, 2, 32, after + 8)]
        index.append((channel, 0, time, place, start))
        following = (after + 40) * (len(index) < len(planes))
        append(struct.pack("<H", len(tags)) + b"".join(struct.pack("<HHII", *tag) for tag in tags))
        append(struct.pack("<I", following) + data + struct.pack("<II", 10_000, 1) + text)
    display, comments = json.dumps(DISPLAY).encode(), b'{"Summary": "day 2"}'
    content[:40] = b"II*\0" + struct.pack(
        "<9I",
        index[0][-1],
        54773648,
        append(struct.pack("<II", 3453623, len(index)) + np.array(index, "<u4").tobytes()),
        483765892,
        append(struct.pack("<II", 347834724, len(display)) + display),
        99384722,
        append(struct.pack("<II", 84720485, len(comments)) + comments),
        2355492,
        len(summary),
    )
    path.write_bytes(content)
    return path


def expected(**options):
    return [denoise(position, channel_axis=1, **options) for position in PIXELS]


@pytest.mark.usefixtures("either_way")
def test_every_block_is_kept_and_the_index_leads_to_the_new_pixels(tmp_path):
    source = write_stack(tmp_path / "a_MMStack.ome.tif")
    result = denoised(denoised(source, Settings(strength=0.1)))
    once = [denoise(position, channel_axis=1, strength=0.1) for position in PIXELS]
    twice = [denoise(position, channel_axis=1) for position in once]
    with tifffile.TiffFile(result) as tiff:
        blocks = tiff.micromanager_metadata
        assert (blocks["DisplaySettings"], blocks["Comments"]) == (DISPLAY, {"Summary": "day 2"})
        assert blocks["Summary"] == SUMMARY | {"Positions": 2}
        assert blocks["IndexMap"][:, 4].tolist() == [page.offset for page in tiff.pages]
        assert tiff.pages[11].aspage().tags[51123].value == {"ElapsedTime-ms": 2}
        assert (tiff.series[0].kind, tiff.series[0].axes) == ("mmstack", "TRCYX")
        assert_array_equal(tiff.asarray().swapaxes(0, 1), twice)
    assert_array_equal(tifffile.imread(result, series=1, is_mmstack=False), twice[1])
    assert record_of(result)["settings"]["strength"] == Settings().strength
    assert b"urn:uuid:old" not in result.read_bytes()
    assert result.read_bytes().endswith(b'"day 2"}')


def test_floats_name_the_blocks_that_they_lose(tmp_path):
    outcome = attempt(write_stack(tmp_path / "a_MMStack.ome.tif"), Settings(dtype="float32"))
    assert "index map, display settings and comments hold only" in outcome.message
    assert_array_equal(tifffile.imread(outcome.target, series=1), expected(dtype="float32")[1])


@pytest.mark.parametrize("keep_original", [False, True])
def test_a_renamed_file_or_a_copy_opens_and_its_result_links_to_itself(tmp_path, keep_original):
    source = write_stack(tmp_path / "a_MMStack.ome.tif")
    (shutil.copy if keep_original else shutil.move)(source, copy := tmp_path / "R&D µ.ome.tif")
    result = denoised(copy)
    names = set(re.findall('FileName="(.*?)"', tifffile.tiffcomment(result)))
    assert names == {"R&amp;D &#181;.ome.tif"}
    assert_array_equal(tifffile.imread(result, series=0, is_mmstack=False), expected()[0])


def test_a_renamed_file_of_a_set_is_known_by_its_index(tmp_path):
    files = ["a_MMStack_Pos0.ome.tif", "a_MMStack_Pos1.ome.tif"]
    write_stack(tmp_path / files[0], files)
    path = write_stack(tmp_path / files[1], files).rename(tmp_path / "best.ome.tif")
    with open_file(path) as file:
        (image,) = file.images
        assert (image.axes, image.metadata.name) == ("TCYX", "right")
        assert_array_equal(image.pixels.levels()[0], PIXELS[1])


def test_positions_and_channels_are_described(tmp_path):
    channels = (
        Channel("DAPI", (0, 0, 255), None, (5, 900)),
        Channel("GFP", (0, 255, 0), None, (0, 400)),
    )
    assert all_metadata(write_stack(tmp_path / "a.ome.tif")) == [
        Metadata(name, {"X": (0.65, "µm")}, {}, channels) for name in ("left", "right")
    ]


def test_the_micrometre_in_the_tags_of_an_uncalibrated_file_is_no_pixel_size(tmp_path):
    path = write_stack(tmp_path / "a.ome.tif", ["a.ome.tif", "b.ome.tif"], pixel_size="")
    assert not metadata_of(path).steps

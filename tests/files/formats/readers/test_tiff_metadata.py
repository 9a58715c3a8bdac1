"""The microscopes' own flavours of TIFF, as far as tifffile needs them to be."""

import json
import shutil
import struct

import numpy as np
import pytest
import tifffile

from napari_ria.files.formats import contents_of
from napari_ria.image.metadata import Channel, Metadata
from tests.files.formats.helpers import assert_same, metadata_of, read_all, result_of
from tests.files.samples import colours, noisy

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


SETTINGS = """SI.hChannels.channelSave = [1;3]
SI.hChannels.channelName = {'GCaMP' 'Channel 2' 'tdTomato'}
SI.hChannels.channelMergeColor = {'green';'blue';'red'}
SI.hChannels.channelLUT = {[0 100] [0 200] [-5 300]}
SI.hStackManager.framesPerSlice = 3
SI.hStackManager.zs = [10 12.5]
SI.hScan2D.logAverageFactor = 2
SI.hRoiManager.scanFrameRate = 40"""


def write_scanimage(path, pixels, bigtiff=True):
    texts = SETTINGS.encode() + b"\0", b'{"RoiGroups": {"name": "soma"}}\0'
    with tifffile.TiffWriter(path, bigtiff=bigtiff) as writer:
        if bigtiff:
            writer.filehandle.write(struct.pack("<4I", 117637889, 3, *map(len, texts)))
            writer.filehandle.write(b"".join(texts))
        for index, plane in enumerate(pixels.reshape(-1, *pixels.shape[-2:])):
            writer.write(
                plane,
                description=f"frameNumbers = {index:04}",
                software=SETTINGS,
                resolution=(20_000, 20_000),
                resolutionunit="centimeter",
                metadata=None,
            )
    return path


@pytest.mark.parametrize("keep_original", [False, True])
def test_a_renamed_or_copied_micromanager_file_gives_every_position(tmp_path, keep_original):
    source = write_stack(tmp_path / "a_MMStack.ome.tif")
    (shutil.copy if keep_original else shutil.move)(source, copy := tmp_path / "R&D µ.ome.tif")
    channels = (
        Channel("DAPI", (0, 0, 255), None, (5, 900)),
        Channel("GFP", (0, 255, 0), None, (0, 400)),
    )
    assert metadata_of(copy) == Metadata(None, {"X": (0.65, "µm")}, {}, channels)
    for path in (copy, result_of(copy)[0]):
        found, arrays = read_all(path)
        assert found.images[0].axes == "TRCYX"
        assert_same(arrays, [PIXELS.swapaxes(0, 1)])
    assert b"day 2" not in path.read_bytes()


def test_a_renamed_file_of_a_micromanager_set_is_known_by_its_index(tmp_path):
    files = ["a_MMStack_Pos0.ome.tif", "a_MMStack_Pos1.ome.tif"]
    write_stack(tmp_path / files[0], files)
    path = write_stack(tmp_path / files[1], files, pixel_size="").rename(tmp_path / "best.ome.tif")
    found, arrays = read_all(path)
    assert (found.images[0].axes, found.images[0].metadata.name) == ("TCYX", "right")
    assert_same(arrays, [PIXELS[1]])
    # Its tags say 1 µm all the same.
    assert not found.images[0].metadata.steps


def test_scanimage_s_settings_describe_the_image_and_its_result(tmp_path):
    source = write_scanimage(tmp_path / "a.tif", pixels := noisy((2, 3, 2, 8, 8)))
    result, _ = result_of(source)
    steps = {"X": (0.5, "µm"), "Y": (0.5, "µm"), "Z": (2.5, "µm"), "T": (0.05, "s")}
    assert metadata_of(source).steps == metadata_of(result).steps == steps
    assert metadata_of(source).channels == (
        Channel("GCaMP", (0, 255, 0), None, (0, 100)),
        Channel("tdTomato", (255, 0, 0), None, (-5, 300)),
    )
    assert_same([tifffile.imread(result)], [pixels])
    assert b"soma" not in result.read_bytes()


@pytest.mark.parametrize("frames", [2, 4])
def test_a_scanimage_acquisition_that_was_stopped_early_keeps_its_channels(tmp_path, frames):
    found, arrays = read_all(
        write_scanimage(tmp_path / "a.tif", pixels := noisy((frames, 2, 8, 9)))
    )
    assert found.images[0].axes == "QCYX"
    assert_same(arrays, [pixels])


def test_an_old_scanimage_file_has_all_its_frames(tmp_path):
    path = write_scanimage(tmp_path / "a.tif", pixels := noisy((8, 8, 8)), bigtiff=False)
    assert_same(read_all(path)[1], [pixels])


@pytest.mark.parametrize("step", [3, -3])
def test_metamorph_s_planes_follow_one_page_upwards_or_downwards(tmp_path, step):
    stack, source = noisy((3, 24, 28), "uint16"), tmp_path / "a.stk"
    private = [(33628, 4, 8, [0] * 8, True), (33629, 5, 3, [1] * 6, True)]
    tifffile.imwrite(source, stack[0], extratags=private, metadata=None)
    data = bytearray(source.read_bytes() + stack[1:].tobytes())
    planes, sizes = len(data), len(data) + 72
    data += struct.pack("<6i", step, 2, 2451545, 1, 2451545, 1) * 3
    data += struct.pack("<3I3s", 1, 4, 3, b"um")
    entries = len(data)
    data += struct.pack("<8I", 3, 1, 4, sizes, 5, sizes, 6, sizes + 8)
    for code, kind, count, offset in ((33628, 4, 4, entries), (33629, 5, 3, planes)):
        at = data.index(struct.pack("<HH", code, kind))
        data[at + 4 : at + 12] = struct.pack("<II", count, offset)
    source.write_bytes(data)
    found, arrays = read_all(result_of(source)[0])
    assert_same(arrays, [stack])
    assert found.images[0].metadata.steps == {"Z": (1.5, "µm")} | dict.fromkeys("YX", (0.25, "µm"))


@pytest.mark.parametrize(
    ("scan", "lengths", "axes", "steps"),
    [
        (0, {"Z": 3, "Y": 24}, "ZCYX", {"X": 0.2, "Y": 0.3, "Z": 1}),
        (1, {"Z": 24}, "CYX", {"X": 0.2, "Y": 1}),
        (2, {"Time": 24}, "CYX", {"X": 0.2}),
        (4, {"Time": 3, "Z": 24}, "TCYX", {"X": 0.2, "Y": 1, "T": 5}),
        (10, {"Time": 24}, "CYX", {}),
    ],
    ids=["stack", "XZ section", "line scan", "XZ movie", "point"],
)
def test_the_rows_of_an_lsm_scan_have_their_own_step_or_none(tmp_path, scan, lengths, axes, steps):
    stack, source = noisy((3, 4, 24, 28)[-len(axes) :], "uint16"), tmp_path / "a.lsm"
    info = np.zeros((), tifffile.TIFF.CZ_LSMINFO)
    stated = {"MagicNumber": 67127628, "StructureSize": info.nbytes, "ScanType": scan}
    stated |= {"VoxelSizeX": 2e-7, "VoxelSizeY": 3e-7, "VoxelSizeZ": 1e-6, "TimeIntervall": 5}
    lengths = {"X": 28, "Y": 1, "Z": 1, "Time": 1, "Channels": 4} | lengths
    for name, value in (stated | {f"Dimension{key}": n for key, n in lengths.items()}).items():
        info[name] = value
    with tifffile.TiffWriter(source, shaped=False) as writer:
        for index, plane in enumerate(stack.reshape(-1, 4, 24, 28)):
            tags = [(34412, 1, info.nbytes, info.tobytes(), True)] * (not index)
            writer.write(plane, photometric="minisblack", planarconfig=2, extratags=tags)
            writer.write(noisy((3, 8, 8)), photometric="rgb", planarconfig=2, subfiletype=1)
    found, arrays = read_all(result_of(source)[0])
    assert_same(arrays, [stack])
    assert found.images[0].axes == axes
    assert {axis: step.value for axis, step in found.images[0].metadata.steps.items()} == steps


@pytest.mark.parametrize("size", ["0.499", "0,499"])
def test_of_a_slide_only_the_scan_is_an_image(tmp_path, size):
    text, source = f"Aperio Image Library\n48x40|User = Private|MPP = {size}", tmp_path / "a.svs"
    with tifffile.TiffWriter(source, shaped=False) as writer:
        writer.write(colours(), tile=(16, 16), description=text, compression="zlib")
        writer.write(colours()[::4, ::4], description=text)
        writer.write(colours()[::2, ::2], tile=(16, 16), description=text)
        writer.write(colours()[:9, :9], description="Aperio label", subfiletype=1)
    assert_same(map(np.asarray, contents_of(source).pyramids[0]), [colours()[::2, ::2]])
    result, _ = result_of(source)
    assert_same(read_all(result)[1], [colours()])
    assert metadata_of(result).steps == dict.fromkeys("XY", (0.499, "µm"))
    assert b"Private" not in result.read_bytes()


def test_micromanager_s_tag_without_its_header_costs_no_calibration(tmp_path):
    tags = [(51123, "s", 0, '{"ElapsedTime-ms": 1}', False)]
    stated = {"axes": "YX", "PhysicalSizeX": 0.5}
    tifffile.imwrite(path := tmp_path / "a.ome.tif", noisy(), metadata=stated, extratags=tags)
    assert metadata_of(path).steps == {"X": (0.5, "µm")}

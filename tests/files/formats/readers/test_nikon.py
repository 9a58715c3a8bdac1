import struct

import imagecodecs
import nd2
import numpy as np
import pytest

from napari_ria.files.formats import FileError
from napari_ria.image.metadata import Channel
from tests.files.formats.helpers import assert_same, ramp, read_all
from tests.files.formats.readers.makers import make_nd2


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.nd2"


@pytest.mark.parametrize("packed", [False, True])
def test_each_position_is_an_image(path, packed):
    frames, times = ramp(12, 4, 5, 2), 250 * np.arange(12)
    file, found = read_all(
        make_nd2(path, frames, {"T": 2, "P": 3, "Z": 2}, times=times, packed=packed)
    )
    expected = frames.reshape(2, 3, 2, 4, 5, 2).transpose(1, 0, 2, 5, 3, 4)
    assert_same(found, expected)
    with nd2.ND2File(path) as reference:
        assert_same(found, reference.asarray().swapaxes(0, 1))
    last = file.images[2].metadata
    assert (file.images[2].axes, last.name, file.notes) == ("TZCYX", "A2", ())
    assert last.position == {"X": (20, "µm"), "Y": (-5, "µm")}
    assert last.steps == {"T": (1.5, "s"), "Z": (0.5, "µm"), "Y": (0.25, "µm"), "X": (0.25, "µm")}
    assert last.channels == (Channel("dye <0>", (255, 128, 0)), Channel("dye <1>", (255, 128, 0)))


@pytest.mark.parametrize("channels", [1, 2])
def test_colours_are_stored_backwards_in_padded_rows(path, channels):
    frames = ramp(1, 4, 4 + channels, 3 * channels, dtype="u1")
    file, found = read_all(make_nd2(path, frames, rgb=True))
    expected = frames.reshape(4, -1, channels, 3).transpose(2, 0, 1, 3)[..., ::-1]
    assert_same(found, [expected.squeeze()])
    assert [channel.colour for channel in file.images[0].metadata.channels] == [None] * channels


@pytest.mark.parametrize(
    "picture", [{"bCalibrated": False}, {"dCalibration": 0.0}, {"dCalibration": -1.0}]
)
def test_nothing_is_invented(path, picture):
    picture = picture | {"dXPos": 0.0, "dYPos": 0.0, "dZPos": 0.0}
    file, _ = read_all(make_nd2(path, ramp(3, 4, 5, 1), {"T": 3, "Z": 1}, picture=picture))
    assert file.images[0].metadata.steps == file.images[0].metadata.position == {}


def test_the_rows_of_a_line_scan_have_no_length(path):
    file, _ = read_all(make_nd2(path, ramp(1, 4, 5, 1), picture={"ePictureYAxis": 2}))
    assert file.images[0].metadata.steps == {"X": (0.25, "µm")}
    assert "its Y" in file.notes[0]


def test_uneven_frames_have_no_time_step(path):
    file, _ = read_all(make_nd2(path, ramp(3, 4, 5, 1), {"T": 3}, times=[0, 100, 900]))
    assert "T" not in file.images[0].metadata.steps
    assert "unevenly" in file.notes[0]


def test_an_aborted_acquisition_ends_where_it_stopped(path):
    frames = ramp(5, 4, 5, 1)
    file, (first, second) = read_all(
        make_nd2(path, frames, {"T": 50, "P": 2, "Z": 2}, times=250 * np.arange(5))
    )
    assert file.images[0].metadata.steps["T"] == (1, "s")
    assert_same(first.reshape(4, 4, 5), [*frames[[0, 1, 4], ..., 0], np.zeros((4, 5), "u2")])
    assert_same(second, [frames[2:4, ..., 0]])
    assert "5 frames, where 200" in file.notes[0]
    assert "never acquired" in file.notes[1]


def test_frames_outside_the_loops_are_kept_or_named(path):
    file, found = read_all(make_nd2(path, ramp(3, 4, 5, 1)))
    assert file.images[0].axes == "QYX"
    assert_same(found, [ramp(3, 4, 5)])
    assert "3 frames, where 2" in read_all(make_nd2(path, ramp(3, 4, 5, 1), {"Z": 2}))[0].notes[0]


@pytest.mark.parametrize(
    ("claims", "cause"),
    [
        ({"eCompression": 1}, "lossy"),
        ({"uiHeight": 5, "packed": True}, "damaged"),
        ({"uiHeight": 2**20}, "past its end"),
        ({"uiHeight": 2**30, "packed": True}, "over the limit"),
        ({"uiWidth": 50}, "rows are shorter"),
    ],
)
def test_refusals(path, claims, cause):
    with pytest.raises(FileError, match=cause):
        read_all(make_nd2(path, ramp(1, 4, 5, 1), **claims))


def test_colour_channels_that_the_library_would_misread_are_refused(path):
    with pytest.raises(FileError, match="padded rows"):
        read_all(make_nd2(path, ramp(1, 4, 5, 6, dtype="u1"), rgb=True))


def test_an_index_without_the_attributes(path):
    content = make_nd2(path, ramp(1, 4, 5, 1)).read_bytes()
    path.write_bytes(content.replace(b"ImageAttributes", b"ImageAttr_butes"))
    with pytest.raises(FileError, match="damaged"):
        read_all(path)


def test_the_first_format_with_jpeg_2000(path):
    def xml(values):
        kinds = {int: "lx_int32", float: "double", str: "CLxStringW"}
        return "".join(
            f"<{name}>{xml(value)}</{name}>"
            if isinstance(value, dict)
            else f'<{name} runtype="{kinds[type(value)]}" value="{value}"/>'
            for name, value in values.items()
        )

    pixels = ramp(3, 2, 8, 9)
    planes = {
        f"_{i}": {"OpticalConfigName": f"dye {i}", "Color": 255, "CompCount": 1} for i in (0, 1)
    }
    frame = {"Calibration": 0.5, "Calibrated": 1}
    frame["PicturePlanes"] = {"Count": 2, "CompCount": 2, "Plane": planes}
    loop = {"Count": 3, "ZHome": 0.0, "ZStep": 2.0, "ZLow": 0.0, "ZHigh": 4.0}
    texts = {b"VIMD": frame}
    texts[b"AIM1"] = {"LoopNo00": {"Type": 4, "LoopPars": loop}, "Version": "1"}
    boxes = [
        (b"jP  ", b"\r\n\x87\n"),
        (b"jp2h", struct.pack(">I4siihBB", 22, b"ihdr", 8, 9, 1, 15, 7)),
    ]
    boxes += [(b"LUNK", imagecodecs.jpeg2k_encode(plane)) for plane in pixels.reshape(6, 8, 9)]
    boxes += [(b"VCAL", b"<a/>")] * 3 + [(b"TINF", b"<a/>"), (b"ARTT", b"<a/>")]
    boxes += [(name, f"<a>{xml(values)}</a>".encode()) for name, values in texts.items()]
    content, index = b"", struct.pack(">I", len(boxes))
    for name, data in boxes:
        index += struct.pack("<4s4sQ", name, name, len(content))
        content += struct.pack(">I4s", len(data) + 8, name) + data
    end = struct.pack("<32sQ", b"LABORATORY IMAGING ND BOX MAP 00", len(index) + 40)
    path.write_bytes(content + index + end)
    file, found = read_all(path)
    assert_same(found, [pixels])
    assert file.images[0].metadata.steps == {"Z": (2, "µm"), "Y": (0.5, "µm"), "X": (0.5, "µm")}

import struct

import czifile
import numpy as np
import pytest

from napari_ria.files.formats import FileError, contents_of
from napari_ria.image.metadata import Channel, Metadata
from tests.files.formats.helpers import assert_same, ramp, read_all
from tests.files.formats.readers.makers import make_czi

XML = """
<Scaling><Items>
  <Distance Id="X"><Value>5e-7</Value></Distance><Distance Id="Y"><Value>5e-7</Value></Distance>
  <Distance Id="Z"><Value>0</Value></Distance>
</Items></Scaling>
<Information><Image><Dimensions>
  <Channels>
    <Channel Name="DAPI"/><Channel Name="µ &amp; m"><Color>#FF0080FF</Color></Channel>
  </Channels>
  <S><Scenes><Scene Index="1" Name="B2"><CenterPosition>3,-4</CenterPosition></Scene></Scenes></S>
</Dimensions></Image></Information>
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.czi"


def levels_in(path):
    found = contents_of(path)
    return [np.asarray(level) for level in (found.images[0].pixels, *found.pyramids[0])]


def planes(pixels, letters, **place):
    indices = np.ndindex(pixels.shape[: len(letters)])
    return [(pixels[index], dict(zip(letters, index, strict=True)) | place) for index in indices]


def test_each_scene_is_an_image(path):
    first, second = ramp(2, 3, 2, 4, 5), ramp(2, 3, 2, 6, 7)
    blocks = planes(first, "CTZ", S=0) + planes(second, "CTZ", S=1, X=-9000, Y=70)
    file, found = read_all(make_czi(path, blocks[::-1], XML, times=[5, 7, 9]))
    assert_same(found, [first.transpose(1, 2, 0, 3, 4), second.transpose(1, 2, 0, 3, 4)])
    assert file.images[1].metadata == Metadata(
        "B2",
        {"T": (2, "s"), "Y": (0.5, "µm"), "X": (0.5, "µm")},
        {"X": (3, "µm"), "Y": (-4, "µm")},
        (Channel("DAPI"), Channel("µ & m", (0, 128, 255))),
    )
    assert file.images[0].metadata.position == {}


@pytest.mark.parametrize("compression", [0, 2, 4, 5, 6, 1000])
@pytest.mark.parametrize("pixels", [ramp(20, 24), ramp(20, 24, 3, dtype="u1"), ramp(20, 24, 3)])
def test_lossless_compressions_of_grey_and_colour(path, compression, pixels):
    assert_same(read_all(make_czi(path, [(pixels, {})], compression=compression))[1], [pixels])
    if compression in (0, 4):
        assert_same([czifile.imread(str(path)).squeeze()], [pixels])


def test_jpeg(path):
    pixels = np.full((16, 16, 3), (200, 100, 20), "u1")
    np.testing.assert_allclose(
        read_all(make_czi(path, [(pixels, {})], compression=1))[1][0], pixels, atol=2
    )


@pytest.mark.parametrize("marked", [0, 1])
def test_overlapping_tiles_stay_apart_and_the_pyramid_is_no_image(path, marked):
    tiles = ramp(2, 8, 10)
    blocks = [(tile, {"M": i, "X": 8 * i}) for i, tile in enumerate(tiles)]
    blocks.append((ramp(4, 9), {"zoom": 2, "pyramid": marked}))
    file, found = read_all(make_czi(path, blocks, XML))
    assert_same(found, tiles)
    assert file.images[1].metadata.name == "tile 2"
    assert file.images[1].metadata.position == {"X": (4, "µm"), "Y": (0, "µm")}
    assert "each is an image" in file.notes[0]


def test_a_plane_that_is_there_twice_is_named(path):
    file, found = read_all(make_czi(path, [(ramp(4, 5), {}), (ramp(4, 5) + 1, {})]))
    assert_same(found, [ramp(4, 5) + 1])
    assert "twice" in file.notes[0]


@pytest.mark.parametrize("compression", [2, 4, 6])
def test_a_reduced_tile_may_be_a_row_short(path, compression):
    whole = ramp(18, 20)
    reduced = whole[:16:2, ::2].copy(), {"zoom": 2, "pyramid": 2, "claim": (9, 10)}
    _, found = read_all(make_czi(path, [(whole, {}), reduced], compression=compression))
    assert_same(found, [whole])
    coarse = levels_in(path)[1:]
    assert_same(coarse, [reduced[0][[*range(8), 7]]])


def test_tiles_that_abut_are_one_image_with_its_pyramid(path):
    whole = ramp(8, 12)
    corners = enumerate([(0, 0), (0, 6), (4, 0), (4, 6)])
    blocks = [(whole[y : y + 4, x : x + 6], {"M": m, "Y": y - 3, "X": x}) for m, (y, x) in corners]
    blocks += [
        (whole[::2, x : x + 6 : 2], {"Y": -3, "X": x, "zoom": 2, "pyramid": 2}) for x in (0, 6)
    ]
    _, found = read_all(make_czi(path, blocks, compression=5))
    assert_same(found, [whole])
    assert_same(levels_in(path), [whole, whole[::2, ::2]])


def test_channels_of_other_types_or_resolutions_are_images_of_their_own(path):
    fine, coarse = ramp(8, 10), ramp(4, 5, dtype="u1")
    file, found = read_all(make_czi(path, [(fine, {"C": 0}), (coarse, {"C": 1, "zoom": 2})], XML))
    assert_same(found, [fine, coarse])
    assert file.images[1].metadata.steps["X"] == (1, "µm")
    assert [channel.name for channel in file.images[1].metadata.channels] == ["µ & m"]


def test_views_are_images_and_phases_an_axis(path):
    file, found = read_all(make_czi(path, planes(ramp(2, 3, 4, 5), "VH")))
    assert_same(found, ramp(2, 3, 4, 5))
    assert (file.images[1].axes, file.images[1].metadata.name) == ("PYX", "view 2")


def test_an_aborted_stack(path):
    pixels = ramp(2, 3, 4, 5)
    file, found = read_all(make_czi(path, planes(pixels.copy(), "TZ")[:-1], "<garbled"))
    pixels[-1, -1] = 0
    assert_same(found, [pixels])
    assert "no calibration" in file.notes[0]
    assert "never acquired" in file.notes[1]


@pytest.mark.parametrize(
    ("blocks", "compression", "cause"),
    [
        ([(ramp(4, 5), {})], 100, "CZI code 100"),
        ([(ramp(4, 5, dtype="c8"), {})], 0, "no integers or real"),
        ([(ramp(4, 5), {"Z": z}) for z in (0, 2**30)], 0, "over the limit"),
        ([(ramp(4, 5), {"Z": z}) for z in (0, 5000)], 0, "almost none"),
        ([(ramp(4, 5), {"Z": z, "part": z}) for z in (0, 1)], 0, "in several files"),
        ([(ramp(4, 5), {"claim": (5, 5)})], 0, "damaged"),
        ([], 0, "no image"),
    ],
)
def test_refusals(path, blocks, compression, cause):
    with pytest.raises(FileError, match=cause):
        read_all(make_czi(path, blocks, compression=compression))


@pytest.mark.parametrize("compression", [1, 2, 4, 5, 6])
@pytest.mark.parametrize(("width", "cause"), [(15, "damaged"), (17, "damaged"), (2**30, "limit")])
def test_a_compressed_tile_of_a_false_size(path, compression, width, cause):
    make_czi(path, [(ramp(16, 16, dtype="u1"), {"claim": (16, width)})], compression=compression)
    with pytest.raises(FileError, match=cause):
        read_all(path)


@pytest.mark.parametrize(
    ("true", "false", "cause"),
    [
        (b"ZISRAWDIRECTORY\0", b"ZISRAWDIRECTORY?", "no directory"),
        ((544).to_bytes(8, "little"), b"\xff" * 8, "damaged|Invalid"),
        (b"\2\0\0\0X", b"\2\0\0\x7fX", "damaged"),
        (b"Y\0\0\0", b"Y?\0\0", "dimensions are garbled"),
    ],
)
def test_a_garbled_directory(path, true, false, cause):
    path.write_bytes(make_czi(path, [(ramp(4, 5), {})]).read_bytes().replace(true, false))
    with pytest.raises(FileError, match=cause):
        read_all(path)


def test_tiles_lie_where_they_or_their_scene_say(path):
    tags = "<Tags><StageXPosition>+0{}.0</StageXPosition><StageYPosition>-7</StageYPosition></Tags>"
    for stated, places in ((True, [(900, -7), (904, -7)]), (False, [(1, -4), (5, -4)])):
        blocks = [
            (tile, {"S": 1, "M": m, "X": 8 * m, "tags": tags.format(900 + 4 * m) * stated})
            for m, tile in enumerate(ramp(2, 8, 10))
        ]
        found = [
            image.metadata.position for image in read_all(make_czi(path, blocks, XML))[0].images
        ]
        assert [(one["X"].value, one["Y"].value) for one in found] == places


def test_a_tile_that_claims_endless_channels_is_refused_at_once(path):
    data = make_czi(path, [(ramp(4, 5), {"C": 1})]).read_bytes()
    true, false = (struct.pack("<4siifi", b"C", 1, 1, 0, count) for count in (1, 2**30))
    path.write_bytes(data.replace(true, false))
    with pytest.raises(FileError, match="limit"):
        read_all(path)

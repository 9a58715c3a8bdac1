import liffile
import numpy as np
import pytest

from napari_ria.files.formats import FileError
from napari_ria.image.metadata import Channel
from tests.files.formats.helpers import assert_same, ramp, read_all
from tests.files.formats.readers.makers import lif_image, make_lif


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.lif"


@pytest.mark.parametrize("axes", ["TZCYX", "CTZYX", "ZTYCX"])
@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
def test_any_order_of_storage(path, axes, dtype):
    pixels = ramp(2, 3, 4, 5, 6, dtype=dtype)
    file, found = read_all(make_lif(path, lif_image(pixels, axes, dyes=["Leica/DAPI"])))
    with liffile.LifFile(path) as reference:
        assert_same([reference.images[0].asarray()], [pixels])
    assert_same(found, [pixels.transpose([axes.index(letter) for letter in "TZCYX"])])
    description = file.images[0].metadata
    assert description.steps == {"T": (2, "s")} | dict.fromkeys("ZYX", (2, "µm"))
    assert description.channels[:2] == (
        Channel("DAPI", (0, 255, 255)),
        Channel(None, (0, 255, 255)),
    )


def test_tiles_and_images_of_one_name_are_all_there(path):
    tiles = '<Attachment Name="TileScanInfo"><Tile PosX="0"/><Tile PosX="0.001"/></Attachment>'
    scan, spectrum = ramp(3, 2, 4, 5), ramp(3, 6, 7)
    file, found = read_all(
        make_lif(path, lif_image(scan, "TMYX", more=tiles), lif_image(spectrum, "EYX"))
    )
    assert_same(found, [scan[:, 0], scan[:, 1], spectrum])
    assert [(i.axes, i.metadata.name, i.metadata.position) for i in file.images] == [
        ("TYX", "Series tile 1", {"X": (0, "µm")}),
        ("TYX", "Series tile 2", {"X": (1000, "µm")}),
        ("EYX", "Series", {}),
    ]


@pytest.mark.parametrize(("tags", "step"), [("321", -1), ("123", 1)])
def test_colour(path, tags, step):
    pixels = ramp(4, 5, 3, dtype="u1")
    file, found = read_all(make_lif(path, lif_image(pixels, "YXC", tags=tags)))
    assert file.images[0].axes == "YXS"
    assert_same(found, [pixels[..., ::step]])


def test_dyes_of_the_active_detectors_of_each_scan(path):
    scans = "".join(
        f'<ATLConfocalSettingDefinition><Detector Channel="{active}" IsActive="1"/>'
        f'<Detector Channel="{3 - active}" IsActive="0"/><MultiBand Channel="1" DyeName="DAPI"/>'
        '<MultiBand Channel="2" DyeName="Cy5"/></ATLConfocalSettingDefinition>'
        for active in (2, 1)
    )
    more = (
        '<Attachment Name="HardwareSetting">'
        f"<LDM_Block_Sequential_List>{scans}</LDM_Block_Sequential_List></Attachment>"
    )
    for names in (["Cy5", "DAPI"], [None] * 3):
        file, _ = read_all(make_lif(path, lif_image(ramp(len(names), 4, 5), "CYX", more=more)))
        assert [channel.name for channel in file.images[0].metadata.channels] == names


@pytest.mark.parametrize(("axes", "stepped"), [("ZX", "YX"), ("TX", "X")])
def test_a_scan_with_no_y(path, axes, stepped):
    file, found = read_all(make_lif(path, lif_image(ramp(4, 5), axes)))
    assert_same(found, [ramp(4, 5)])
    assert set(file.images[0].metadata.steps) == set(stepped)
    assert f"along {axes[0]}" in file.notes[0]


def test_what_was_not_acquired_or_is_no_image_is_named(path):
    pixels = ramp(5, 2, 4, 5)
    make_lif(
        path,
        lif_image(pixels, "TCYX", keep=pixels[:2].nbytes + 50),
        lif_image(pixels, "TCYX", "Empty", keep=0),
        ("Photons", "<SingleMoleculeDetection/>", b"1234"),
    )
    file, found = read_all(path)
    assert_same(found, [pixels[:2]])
    assert "2 of 5 along T" in file.notes[0]
    assert "'Empty'" in file.notes[1]
    assert "'Photons'" in file.notes[2]


@pytest.mark.parametrize("axes", ["TZCYX", "CZTYX"])
@pytest.mark.parametrize(("seconds", "step"), [((0, 2, 4), (2, "s")), ((0, 0.1, 4), None)])
def test_only_evenly_spaced_frames_have_a_time_step(path, axes, seconds, step):
    shape = [3 if letter == "T" else 2 for letter in axes]
    times = (seconds[index[axes.index("T")]] for index in np.ndindex(*shape[:3]))
    stamps = " ".join(f"{2**56 + round(time * 1e7):x}" for time in times)
    more = f"<TimeStampList>{stamps}</TimeStampList>"
    file, _ = read_all(make_lif(path, lif_image(ramp(*shape), axes, more=more)))
    assert file.images[0].metadata.steps.get("T") == step
    assert len(file.notes) == (step is None)


@pytest.mark.parametrize(("rows", "cause"), [(9, "fewer pixels"), (2**40, "over the limit")])
def test_a_false_size_is_refused(path, rows, cause):
    name, xml, data = lif_image(np.zeros((4, 5), "u1"), "YX")
    with pytest.raises(FileError, match=cause):
        read_all(make_lif(path, (name, xml.replace('Elements="4"', f'Elements="{rows}"'), data)))

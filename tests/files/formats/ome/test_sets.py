import re
from pathlib import Path

import pytest
import tifffile
from numpy.testing import assert_array_equal

from napari_ria import Settings, denoise
from napari_ria.files.batch import run_batch
from napari_ria.files.formats import open_file
from napari_ria.image.metadata import Channel, Metadata
from tests.files.samples import attempt, denoised, noisy

PIXELS = noisy((3, 2, 24, 28))
HOLDERS = {"each file": None, "companion": "set.companion.ome", "first file": "0.ome.tif"}


def write_set(folder, holder):
    """A file for each of three channels, described in every file or only in `holder`."""
    folder.mkdir()
    body = (
        '<Image Name="set"><Pixels Type="uint8" DimensionOrder="XYZCT" SizeX="28" SizeY="24" '
        'SizeZ="2" SizeC="3" SizeT="1" PhysicalSizeZ="0.5">'
        + "".join(f'<Channel Name="dye {c}"/>' for c in range(3))
        + "".join(
            f'<TiffData FirstC="{c}" IFD="0" PlaneCount="2">'
            f'<UUID FileName="{c}.ome.tif"\n>urn:uuid:old-{c}.ome.tif</UUID></TiffData>'
            for c in range(3)
        )
        + "</Pixels></Image>"
    )

    def xml(name):
        pointer = f'<BinaryOnly MetadataFile="{holder}" UUID="urn:uuid:old-{holder}"/>'
        inside = body if holder in (None, name) else pointer
        return f'<?xml version="1.0"?><OME UUID="urn:uuid:old-{name}">{inside}</OME>'

    for channel, planes in enumerate(PIXELS):
        name = f"{channel}.ome.tif"
        tifffile.imwrite(
            folder / name, planes, description=xml(name), metadata=None, photometric="minisblack"
        )
    if holder == HOLDERS["companion"]:
        (folder / holder).write_text(xml(holder))
    return folder


@pytest.fixture
def opened(monkeypatch):
    """The names of the files that tifffile has opened for reading."""
    names, original = set(), tifffile.FileHandle.open

    def spy(handle):
        original(handle)
        if not handle.writable():
            names.add(Path(handle.path).name)

    monkeypatch.setattr(tifffile.FileHandle, "open", spy)
    return names


def uuids(folder):
    pattern = re.compile(rb"urn:uuid:[-.\w]+")
    return {found for path in folder.iterdir() for found in pattern.findall(path.read_bytes())}


@pytest.mark.parametrize("dtype", [None, "float32"])
@pytest.mark.parametrize("kind", HOLDERS)
def test_the_results_are_a_set_of_their_own(tmp_path, kind, dtype):
    source, out = write_set(tmp_path / "raw", HOLDERS[kind]), tmp_path / "out"
    assert {one.status for one in run_batch(source, out, Settings(dtype=dtype))} == {"written"}
    assert len(uuids(out)) == len(uuids(source)) == len(list(out.iterdir()))
    assert not uuids(out) & uuids(source)
    xml = (out / HOLDERS[kind]).read_text() if kind == "companion" else None
    assert ('Type="float"' in (xml or tifffile.tiffcomment(out / "0.ome.tif"))) == bool(dtype)
    with tifffile.TiffFile(out / "0.ome.tif", omexml=xml) as tiff:
        pages = [
            tifffile.imread(page.parent.filehandle.path, key=page.index) for page in tiff.series[0]
        ]
    assert_array_equal(pages, [plane for part in PIXELS for plane in denoise(part, dtype=dtype)])
    assert {one.status for one in run_batch(source, out, Settings(dtype=dtype))} == {"kept"}


@pytest.mark.parametrize("kind", HOLDERS)
def test_a_renamed_file_is_described_without_opening_the_others(tmp_path, opened, kind):
    folder = write_set(tmp_path / "raw", HOLDERS[kind])
    with open_file((folder / "2.ome.tif").rename(folder / "best.tif")) as file:
        (image,) = file.images
        assert (image.axes, image.shape) == ("CZYX", (1, 2, 24, 28))
        assert image.metadata == Metadata("set", {"Z": (0.5, "µm")}, {}, (Channel("dye 2"),))
    assert opened - {HOLDERS[kind]} == {"best.tif"}


@pytest.mark.parametrize("kind", HOLDERS)
def test_a_cut_file_is_named_and_the_rest_finish(tmp_path, kind):
    cut = write_set(tmp_path / "raw", HOLDERS[kind]) / "1.ome.tif"
    cut.write_bytes(cut.read_bytes()[:-700])
    outcomes = run_batch(cut.parent, tmp_path / "out", Settings())
    (failure,) = (outcome for outcome in outcomes if outcome.status != "written")
    assert failure.source == cut
    assert "truncated or damaged" in failure.message


@pytest.mark.parametrize(
    ("content", "cause"), [(None, "it is missing"), ("<OME><", "no valid XML")]
)
def test_a_file_whose_companion_cannot_be_read_says_so(tmp_path, content, cause):
    companion = write_set(tmp_path / "raw", HOLDERS["companion"]) / HOLDERS["companion"]
    companion.write_text(content) if content else companion.unlink()
    source = companion.with_name("1.ome.tif")
    assert "would not be true of floats" in attempt(source, Settings(dtype="float32")).message
    outcome = attempt(source)
    assert re.search(f"lie in set.companion.ome, which cannot be read: .*{cause}", outcome.message)
    assert_array_equal(tifffile.imread(outcome.target), denoise(PIXELS[1]))


def test_each_result_of_a_single_file_has_its_own_uuid(tmp_path):
    tifffile.imwrite(source := tmp_path / "a.ome.tif", noisy())
    texts = [tifffile.tiffcomment(source)]
    for seed in (1, 2):
        texts.append(tifffile.tiffcomment(denoised(source, Settings(seed=seed), overwrite=True)))
    assert len({re.search('UUID="(urn:uuid:[-0-9a-f]{36})"', text)[1] for text in texts}) == 3


def test_one_of_800_files_opens_alone(tmp_path, opened):
    images = "".join(
        f'<Image Name="field {n}"><Pixels Type="uint8" DimensionOrder="XYZCT" SizeX="48" '
        f'SizeY="40" SizeZ="1" SizeC="1" SizeT="1"><TiffData IFD="0" PlaneCount="1">'
        f'<UUID FileName="{n}.ome.tif">urn:uuid:{n}</UUID></TiffData></Pixels></Image>'
        for n in range(800)
    )
    for n in range(800):
        (tmp_path / f"{n}.ome.tif").touch()
    xml = f'<?xml version="1.0"?><OME UUID="urn:uuid:500">{images}</OME>'
    tifffile.imwrite(source := tmp_path / "500.ome.tif", noisy(), description=xml, metadata=None)
    with open_file(source) as file:
        assert [image.metadata.name for image in file.images] == ["field 500"]
    assert_array_equal(tifffile.imread(attempt(source).target, key=0), denoise(noisy()))
    assert opened == {source.name}


def test_a_description_is_sought_only_relative_to_the_file(tmp_path):
    companion = write_set(tmp_path / "raw", HOLDERS["companion"]) / HOLDERS["companion"]
    source = companion.with_name("1.ome.tif")
    text = tifffile.tiffcomment(source).replace(f'="{companion.name}"', f'="{companion}"')
    tifffile.tiffcomment(source, text)
    with open_file(source) as file:
        assert "not named relative to this file" in file.notes[0]

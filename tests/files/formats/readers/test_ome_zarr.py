import json
import shutil

import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal
from yaozarrs import validate_zarr_store

from napari_ria import read
from napari_ria.files.formats import DamagedFile, FileError, contents_of, read_record
from napari_ria.image.metadata import Channel, Metadata
from tests.files.formats.helpers import assert_same, metadata_of, read_all, result_of
from tests.files.samples import noisy, write_zarr

VERSIONS = pytest.mark.parametrize("version", ["0.4", "0.5"])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.zarr"


def described(path):
    attributes = zarr.open_group(path, mode="r").attrs.asdict()
    return attributes.get("ome", attributes)


def describe(path, version, **values):
    attributes = zarr.open_group(path, zarr_format=3 if version == "0.5" else 2).attrs
    if version == "0.5":
        values = {"ome": attributes.get("ome", {"version": version}) | values}
    attributes.update(values)


def edit(file, **values):
    file.write_text(json.dumps(json.loads(file.read_text()) | values))


@pytest.mark.parametrize(
    ("version", "layout"),
    [
        ("0.4", {"chunks": (1, 1, 16, 16)}),
        ("0.5", {"chunks": (1, 1, 8, 8), "shards": (1, 2, 16, 16)}),
    ],
)
def test_a_result_keeps_version_labels_and_pyramid_and_nothing_else(path, version, layout):
    pixels, cells = noisy((2, 1, 24, 27), "uint16"), noisy((2, 1, 24, 27)) // 40
    write_zarr(path, pixels, "tcyx", version, **layout)
    describe(path / "labels", version, labels=["my cells"])
    write_zarr(path / "labels/my cells", cells, "tcyx", version)
    colours = [{"label-value": 1, "rgba": [255, 0, 0, 255]}]
    describe(path / "labels/my cells", version, **{"image-label": {"colors": colours}})
    zarr.open_group(path).attrs["subject"] = "Private"
    (path / "notes.txt").write_text("Private")
    result, notes = result_of(path)
    validate_zarr_store(result)
    found, arrays = read_all(result)
    assert (found.format, found.images[0].metadata.steps, notes) == (
        f"ome-zarr {version}",
        metadata_of(path).steps,
        [],
    )
    even = np.pad(pixels, [(0, 0)] * 3 + [(0, 1)], "edge")
    means = even.reshape(2, 1, 12, 2, 14, 2).mean(axis=(3, 5)).round().astype("u2")
    assert_same([*arrays, np.asarray(*found.pyramids[0])], [pixels, means])
    (labels,) = found.labels
    assert (labels.owner, labels.image.metadata.name, labels.colours) == (
        0,
        "my cells",
        (*colours,),
    )
    assert_same(
        map(np.asarray, (labels.image.pixels, *labels.pyramid)), [cells, cells[..., ::2, ::2]]
    )
    assert not [
        one for one in result.rglob("*") if one.is_file() and b"Private" in one.read_bytes()
    ]


@VERSIONS
def test_a_plate_as_iohub_writes_it_stays_a_plate(path, version):
    wells = {"A/1": noisy(), "B/12": noisy((30, 20))}
    plate = {
        "rows": [{"name": "A"}, {"name": "B"}],
        "columns": [{"name": "1"}, {"name": "12"}],
        "wells": [{"path": well, "rowIndex": n, "columnIndex": n} for n, well in enumerate(wells)],
    }
    describe(path, version, plate=plate | {"acquisitions": [{"id": 0, "description": "Private"}]})
    for well, pixels in wells.items():
        # The rows stay plain folders, as some writers leave them.
        describe(path / well, version, well={"images": [{"path": "000"}]})
        (entry,) = described(write_zarr(path / well / "000", pixels, "yx", version))["multiscales"]
        entry["coordinateTransformations"] = [{"type": "identity"}]
        entry["datasets"][1]["coordinateTransformations"] = [{"type": "identity"}]
        describe(path / well / "000", version, multiscales=[entry])
    result, _ = result_of(path)
    validate_zarr_store(result)
    assert {**described(result)["plate"], "version": 0} == plate | {
        "acquisitions": [{"id": 0}],
        "version": 0,
    }
    assert_array_equal(zarr.open_array(result / "B/12/000/0"), wells["B/12"])
    for found in map(contents_of, (path, result)):
        names = [image.metadata.name for image in found.images]
        assert names == ["well A1, field 000", "well B12, field 000"]


@pytest.mark.parametrize("is_marked", [True, False])
def test_a_label_image_is_read_but_is_no_image_to_denoise(path, is_marked):
    cells = write_zarr(path / "labels/cells", noisy(), "yx", "0.4")
    describe(cells, "0.4", **{"image-label": {}}) if is_marked else describe(
        cells.parent, "0.4", labels=["cells"]
    )
    assert "label image" in contents_of(cells).why_no_image
    assert_array_equal(read(cells).pixels, noisy())


def test_an_image_is_described_in_full(path):
    write_zarr(path, pixels := noisy((2, 1, 8, 8), ">u2"), "tcyx", "0.4")
    assert metadata_of(path).steps == dict.fromkeys("YX", (0.25, ""))
    (entry,) = described(path)["multiscales"]
    units = ["millisecond", None, "um", "angstrom"]
    entry["axes"] = [{"name": name, "unit": unit} for name, unit in zip("tcyx", units, strict=True)]
    shift = {"type": "translation", "translation": [0, 0, 3, 4]}
    entry["datasets"][0]["coordinateTransformations"].append(shift)
    entry["coordinateTransformations"] = [{"type": "scale", "scale": [50, 1, 2, 1]}]
    channel = {"label": "GFP", "color": "00FF00", "window": {"start": 5, "end": 90}}
    describe(path, "0.4", multiscales=[entry | {"name": "cell"}], omero={"channels": [channel]})
    for found, arrays in map(read_all, (path, result_of(path)[0])):
        assert_same(arrays, [pixels.astype("uint16")])
        assert found.images[0].metadata == Metadata(
            None if found.record else "cell",
            {"T": (50, "ms"), "Y": (0.5, "µm"), "X": (0.25, "Å")},
            {"T": (0, "ms"), "Y": (6, "µm"), "X": (4, "Å")},
            (Channel("GFP", (0, 255, 0), None, (5, 90)),),
        )


def test_version_0_3_gives_0_4(path):
    write_zarr(path, pixels := noisy((1, 24, 28)), "cyx", "0.4")
    describe(
        path, "0.4", multiscales=[{"version": "0.3", "axes": [*"cyx"], "datasets": [{"path": "0"}]}]
    )
    validate_zarr_store(result := result_of(path)[0])
    assert_same(read_all(result)[1], [pixels])
    assert (read(result).axes, read(result).metadata.steps) == ("CYX", {})


@VERSIONS
def test_a_result_that_has_lost_a_file_has_no_record_to_show(path, version):
    result, _ = result_of(write_zarr(path, noisy(), "yx", version))
    (result / ".DS_Store").touch()
    assert read_record(result) == {"settings": {}}
    (result / ("0/0/0" if version == "0.4" else "0/c/0/0")).unlink()
    with pytest.raises(DamagedFile, match="deleted"):
        read_record(result)


@pytest.mark.parametrize(
    ("version", "file", "values", "cause"),
    [
        ("0.5", "0/zarr.json", {"shape": [10**6, 10**6]}, "over the limit"),
        ("0.5", "0/zarr.json", {"codecs": [{"name": "future"}]}, r"cannot be read \(future"),
        ("0.4", "0/.zarray", {"compressor": {"id": "future"}}, r"cannot be read \(future"),
        ("0.4", ".zattrs", {"multiscales": [{"version": "0.1"}]}, "it is OME-Zarr 0.1"),
        ("0.4", ".zattrs", {"multiscales": []}, "no OME-Zarr image"),
        (
            "0.5",
            "zarr.json",
            {"attributes": {"ome": {"version": "0.6", "multiscales": [{"coordinateSystems": []}]}}},
            "it is OME-Zarr 0.6",
        ),
    ],
)
def test_what_cannot_be_read_is_named_and_not_called_damaged(path, version, file, values, cause):
    edit(write_zarr(path, noisy(), "yx", version) / file, **values)
    with pytest.raises(FileError, match=cause) as refusal:
        contents_of(path)
    assert not isinstance(refusal.value, DamagedFile)


def test_a_bare_array_and_a_zipped_store_are_named(path):
    with pytest.raises(FileError, match="bare Zarr array"):
        contents_of(write_zarr(path, noisy(), "yx") / "0")
    with pytest.raises(FileError, match="unpack it first"):
        read(shutil.make_archive(path, "zip", path))


def test_chunks_in_folders_that_are_not_declared_do_not_pass_for_zeros(path):
    write_zarr(path, noisy(), "yx", "0.4", chunk_key_encoding={"name": "v2", "separator": "/"})
    edit(path / "0/.zarray", dimension_separator=".")
    with pytest.raises(FileError, match="nested folders"):
        contents_of(path)


def test_a_broken_chunk_is_called_so_when_it_is_read(path):
    (write_zarr(path, noisy(), "yx") / "0/c/0/0").write_bytes(b"x")
    with pytest.raises(DamagedFile, match=r"a\.zarr cannot be read"):
        read(path)


def test_a_link_that_leads_in_a_circle_is_named(path):
    try:
        (write_zarr(path, noisy(), "yx") / "again").symlink_to(path)
    except OSError:
        pytest.skip("needs symbolic links")
    with pytest.raises(FileError, match="link to a folder around it"):
        contents_of(path)

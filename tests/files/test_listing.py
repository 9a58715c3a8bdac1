import unicodedata

import pytest

from napari_ria import Settings
from napari_ria.files.batch import run_batch


@pytest.fixture
def list_inputs(tmp_path):
    """Why a batch skips each input, or "" for one that it takes up. All of them are empty."""

    def listed(inputs):
        outcomes = run_batch(inputs, tmp_path / "out", Settings())
        return {one.source: one.message if one.status == "skipped" else "" for one in outcomes}

    return listed


@pytest.fixture
def find_images(list_inputs):
    return lambda inputs: [path for path, cause in list_inputs(inputs).items() if not cause]


def test_images_are_found_once_and_system_files_are_skipped(tmp_path, find_images):
    folder = tmp_path / "plate [2]"
    (folder / "d.zarr").mkdir(parents=True)
    (folder / "d.zarr" / "zarr.json").touch()
    images = ["A.TIF", "b [1].ome.tiff", "cellule é.png", "d.zarr", "e.JPG"]
    for name in [*images, "._A.TIF", "Thumbs.db", "notes.txt", "d.zarr/inside.png"]:
        (folder / name).touch()
    expected = [folder / name for name in images]
    assert find_images([folder]) == expected
    assert find_images([folder / "*"]) == expected
    assert find_images([expected[1], folder, folder / "*.TIF"])[:2] == [expected[1], expected[0]]
    assert len(find_images([folder, folder / "*"])) == 5
    assert find_images([tmp_path / "**" / "*.png"]) == [expected[2]]


def test_subfolders_and_other_formats_are_mentioned(tmp_path, list_inputs):
    for name in ("day 2", "out", "$RECYCLE.BIN"):
        (tmp_path / name).mkdir()
    for name in ("a.nd2", "a_metadata.txt", "b.ics", "c.companion.ome", "Notes.TXT", "day 2/d.tif"):
        (tmp_path / name).touch()
    listed = {path.name: cause for path, cause in list_inputs([tmp_path]).items()}
    assert [name for name, cause in listed.items() if not cause] == ["a.nd2", "c.companion.ome"]
    assert len(listed) == 4
    assert "not read" in listed["b.ics"]
    deep = list_inputs([listed["day 2"].split('"')[1]])
    assert deep[tmp_path / "day 2" / "d.tif"] == ""
    assert tmp_path / "day 2" not in deep


def test_brackets_and_accents_in_a_pattern_mean_what_was_typed(tmp_path, find_images):
    # macOS may store the accent as a character of its own.
    names = ["img[1].tif", "img1.tif", "run[a]0.tif", unicodedata.normalize("NFD", "é.tif")]
    for name in names:
        (tmp_path / name).touch()
    for typed, name in zip(["img[1].tif", "img[12].tif", "run[a]*", "é*"], names, strict=True):
        assert find_images([tmp_path / typed]) == [tmp_path / name]

import unicodedata

import mrcfile
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from napari_ria import Image, Settings, denoise, read, write
from napari_ria.files.batch import run_batch
from tests.files.samples import attempt, noisy, record_of, write_tiff, write_zarr


def write_mrc(path):
    mrcfile.write(path, noisy((24, 28), "float32"), voxel_size=2.5)
    return path


@pytest.mark.parametrize("other", ["É.TIF", unicodedata.normalize("NFD", "é.tif")])
def test_names_that_are_one_on_windows_or_macos_do_not_share_a_result(tmp_path, other):
    inputs = [write_tiff(tmp_path / "1" / "é.tif"), write_tiff(tmp_path / "2" / other)]
    first, second = run_batch(inputs, tmp_path / "out", Settings())
    assert (first.status, second.status) == ("written", "failed")
    assert "same name" in second.message


@pytest.mark.parametrize(("name", "result"), [("a.MRC", "a.ome.tif"), ("a.ali", "a.ali.ome.tif")])
def test_a_microscopes_file_becomes_an_ome_tiff_once(tmp_path, name, result):
    outcome = attempt(write_mrc(tmp_path / name))
    assert (outcome.status, outcome.target.name) == ("written", result)
    assert record_of(outcome.target)["source"]["name"] == name
    assert attempt(tmp_path / name).status == "kept"


def test_a_microscopes_file_never_replaces_its_export(tmp_path):
    write_mrc(tmp_path / "a.mrc")
    before = write_tiff(tmp_path / "a.ome.tif").read_bytes()
    for overwrite in (False, True):
        assert not run_batch(tmp_path, tmp_path, Settings(), overwrite=overwrite)[0].ok
    assert (tmp_path / "a.ome.tif").read_bytes() == before


def test_a_rerun_whose_pattern_reaches_its_own_results_does_what_is_left(tmp_path):
    def run(**options):
        outcomes = run_batch(tmp_path / "**" / "*", tmp_path / "out", Settings(), **options)
        return [outcome.status for outcome in outcomes]

    write_tiff(tmp_path / "day 1" / "a.tif")
    assert run() == ["written"]
    write_tiff(tmp_path / "day 2" / "b.tif")
    assert run() == ["kept", "written", "skipped"]
    assert run(overwrite=True) == ["written", "written", "skipped", "skipped"]


@pytest.fixture
def raw(tmp_path):
    for seed, name in enumerate("abc"):
        write_tiff(tmp_path / "raw" / f"{name}.tif", seed)
    return tmp_path / "raw"


@pytest.mark.parametrize("way", ["the folder", "a link to it", "hard links"])
def test_an_input_is_never_overwritten(raw, tmp_path, way):
    before = [path.read_bytes() for path in sorted(raw.iterdir())]
    output = raw if way == "the folder" else tmp_path / "out"
    if way == "a link to it":
        output.symlink_to(raw)
    elif way == "hard links":
        output.mkdir()
        for path in raw.iterdir():
            (output / path.name).hardlink_to(path)
    assert [one.status for one in run_batch(raw, output, Settings(), overwrite=True)] == [
        "failed"
    ] * 3
    assert [path.read_bytes() for path in sorted(raw.iterdir())] == before


def test_inputs_that_share_a_name_do_not_overwrite_each_other(raw, tmp_path):
    other = write_tiff(tmp_path / "other" / "a.tif", seed=9)
    _, second = run_batch([raw / "a.tif", other], tmp_path / "out", Settings(), overwrite=True)
    assert "an earlier input, a.tif" in second.cause
    (later,) = run_batch(other, tmp_path / "out", Settings())
    assert (second.status, later.status) == ("failed", "conflict")
    assert "another input" in later.message
    np.testing.assert_array_equal(tifffile.imread(later.target), denoise(noisy()))


def run(inputs, output, **options):
    return {
        one.target.relative_to(output).as_posix(): one.status
        for one in run_batch(inputs, output, Settings(), **options)
    }


def test_a_patterns_subfolders_are_mirrored_even_around_the_output(tmp_path):
    for seed, name in enumerate(["A01/f.tif", "B02/z/f.tif", "f.tif"]):
        write_tiff(tmp_path / "plate [1]" / name, seed)
    pattern, out = tmp_path / "plate [1]" / "**" / "*.tif", tmp_path / "plate [1]" / "out"
    assert run(pattern, out) == dict.fromkeys(["A01/f.tif", "B02/z/f.tif", "f.tif"], "written")
    assert_array_equal(tifffile.imread(out / "B02/z/f.tif"), denoise(noisy(seed=1)))
    assert set(run(pattern, out).values()) == {"kept", "skipped"}
    assert not (out / "out").exists()


def test_a_single_result_can_be_named(tmp_path):
    source, target = write_tiff(tmp_path / "a.tif"), tmp_path / "new" / "b.tiff"
    assert run(source, target) == {".": "written"}
    assert run(source, target) == {".": "kept"}
    assert run(source, source, overwrite=True) == {".": "failed"}
    with pytest.raises(ValueError, match=r"a \.tif file"):
        run(source, tmp_path / "b.png")
    with pytest.raises(ValueError, match="must be one image"):
        run([source, target], tmp_path / "c.tif")


def test_a_zarr_without_a_suffix_and_a_png_can_be_given_a_fitting_name(tmp_path):
    write(tmp_path / "a.png", Image(noisy(), "YX"))
    assert run(tmp_path / "a.png", tmp_path / "a.tif") == {".": "written"}
    assert run(write_zarr(tmp_path / "0", noisy(), "yx"), tmp_path / "a.zarr") == {".": "written"}
    assert_array_equal(read(tmp_path / "a.tif").pixels, read(tmp_path / "a.zarr").pixels)


@pytest.mark.parametrize("name", ["é 細 [1].TIF", "a\udcff.tif", "x" * 250 + ".tif", "=a\n.tif"])
def test_an_odd_name_is_kept(tmp_path, name):
    try:
        write_tiff(tmp_path / name)
    except (OSError, UnicodeError):
        pytest.skip("this file system has no such names")
    assert [attempt(tmp_path / name).status for _ in range(2)] == ["written", "kept"]
    assert record_of(tmp_path / "out" / name)["source"]["name"] == name

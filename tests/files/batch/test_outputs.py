import unicodedata

import mrcfile
import pytest

from napari_ria import Settings
from napari_ria.files.batch import run_batch
from tests.files.samples import attempt, noisy, record_of, write_tiff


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

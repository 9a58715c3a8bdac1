import numpy as np
import pytest
import tifffile

from napari_ria import Settings, denoise
from napari_ria.files.batch import run_batch
from tests.files.samples import attempt, denoised, record_of, write_camera


def test_files_give_what_their_arrays_give_and_are_recorded(tmp_path, either_way):
    raw, arrays, files = write_camera(tmp_path)
    result = denoised(tmp_path / "a.tif", **files)
    np.testing.assert_array_equal(tifffile.imread(result), denoise(raw, **arrays))
    record = record_of(result)
    assert (record["dark"]["name"], record["flat"]["name"]) == ("dark.tif", "flat.tif")
    assert record["dark"]["digest"] != record["flat"]["digest"]


def test_a_rerun_notices_other_frames_but_not_another_name(tmp_path):
    _, arrays, files = write_camera(tmp_path)
    source = tmp_path / "a.tif"
    denoised(source, **files)
    files["dark"] = files["dark"].rename(tmp_path / "monday.tif")
    assert attempt(source, **files).status == "kept"
    assert "a flat" in attempt(source, dark=files["dark"]).message
    arrays["dark"][3, 20, 20] += 1
    tifffile.imwrite(files["dark"], arrays["dark"])
    outcome = attempt(source, **files)
    assert (outcome.status, "another dark" in outcome.message) == ("conflict", True)


def test_the_frames_are_no_inputs_and_a_misfit_fails_alone(tmp_path):
    raw, _, files = write_camera(tmp_path)
    tifffile.imwrite(tmp_path / "binned.tif", raw[::2, ::2])
    outcomes = {o.source.name: o for o in run_batch(tmp_path, tmp_path / "o", Settings(), **files)}
    assert outcomes["a.tif"].status == "written"
    assert outcomes["dark.tif"].message == "it is the dark"
    assert "binned 2×2" in outcomes["binned.tif"].message


def test_a_missing_file_stops_the_batch_at_once(tmp_path):
    write_camera(tmp_path)
    with pytest.raises(ValueError, match=r"gone\.tif cannot be used as the flat"):
        attempt(tmp_path / "a.tif", flat=tmp_path / "gone.tif")
    assert not (tmp_path / "out").exists()

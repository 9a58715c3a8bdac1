"""Reruns: what is kept, what is a conflict, and that nothing stale stays."""

import os
import shutil

import h5py
import numpy as np
import pytest
import tifffile
import zarr

from napari_ria import Settings, denoise
from napari_ria.files.batch import run_batch
from napari_ria.files.recipes import load_recipe
from napari_ria.files.record import Evidence
from tests.files.samples import attempt, denoised, noisy, write_tiff, write_zarr


@pytest.fixture
def raw(tmp_path):
    for name in "ab":
        write_tiff(tmp_path / f"{name}.tif")
    return tmp_path


def test_a_rerun_keeps_results_and_tells_if_their_settings_differ(raw):
    result = denoised(raw / "a.tif")
    before = result.stat().st_mtime_ns, result.read_bytes()
    assert attempt(raw / "a.tif").status == "kept"
    assert attempt(raw / "a.tif", load_recipe(result)).status == "kept"
    outcome = attempt(raw / "a.tif", Settings(strength=2))
    assert (outcome.status, outcome.ok) == ("conflict", False)
    assert "other settings (strength was 1.0)" in outcome.message
    assert (result.stat().st_mtime_ns, result.read_bytes()) == before
    assert load_recipe(denoised(raw / "a.tif", Settings(strength=2), overwrite=True)).strength == 2


def test_strangers_in_the_output_folder_are_left_alone(raw):
    (raw / "out" / "b.tif" / "precious").mkdir(parents=True)
    (raw / "out" / "a.tif").write_text("precious")
    assert "no result of napari-ria" in attempt(raw / "a.tif").message
    assert "is a folder" in attempt(raw / "b.tif", overwrite=True).message
    assert (raw / "out" / "a.tif").read_text() == "precious"
    assert (raw / "out" / "b.tif" / "precious").is_dir()


@pytest.mark.parametrize("name", ["a.tif", "a.zarr"])
def test_one_changed_byte_is_noticed_but_no_copy_or_touch(tmp_path, name):
    source, image = tmp_path / name, noisy((40, 48))
    if name == "a.tif":
        tifffile.imwrite(source, image)
    else:
        write_zarr(source, image, "yx", chunks=(8, 48), compressors=None)
    denoised(source)
    shutil.copytree(tmp_path, copy := tmp_path / "copy", copy_function=shutil.copyfile)
    assert attempt(copy / name).status == "kept"
    part = next(p for p in (source, *source.glob("0/c/0/*")) if p.is_file())
    before, data = part.stat(), bytearray(part.read_bytes())
    data[data.index(image[0].tobytes())] ^= 1
    part.write_bytes(data)
    os.utime(part, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert attempt(source).status == "conflict"


@pytest.mark.parametrize("linked", ["a.zarr", "a.zarr/0"])
def test_a_change_behind_a_link_is_noticed(tmp_path, linked):
    source = write_zarr(tmp_path / "a.zarr", noisy(), "yx")
    (tmp_path / linked).rename(tmp_path / "elsewhere")
    (tmp_path / linked).symlink_to(tmp_path / "elsewhere")
    denoised(source)
    assert attempt(source).status == "kept"
    zarr.open_group(source)["0"][3, 3] += 1
    assert attempt(source).status == "conflict"


@pytest.mark.parametrize("name", ["a.tif", "a.zarr"])
def test_a_result_that_is_half_deleted_is_not_kept(tmp_path, name):
    source = tmp_path / name
    write_tiff(source) if name == "a.tif" else write_zarr(source, noisy(), "yx")
    result = denoised(source)
    if name == "a.tif":
        result.write_bytes(result.read_bytes()[:-1000])
    else:
        next(part for part in (result / "0").rglob("0") if part.is_file()).unlink()
    assert attempt(source).status == "conflict"
    denoised(source, overwrite=True)
    assert attempt(source).status == "kept"


@pytest.mark.parametrize("as_stack", [False, True])
def test_an_input_that_changes_during_the_run_gets_no_result(tmp_path, as_stack):
    frames = [write_tiff(tmp_path / f"t{seed}.tif", seed) for seed in range(1 + as_stack)]

    def change_it(result, progress):
        before = frames[-1].stat()
        write_tiff(frames[-1], seed=9)
        os.utime(frames[-1], ns=(before.st_atime_ns, before.st_mtime_ns))
        return Evidence()

    out = tmp_path / "out"
    for outcome in run_batch(frames, out, Settings(), as_stack=as_stack, evidence=change_it):
        assert (outcome.status, "changed during the run" in outcome.cause) == ("failed", True)
    assert not list(out.iterdir())


def test_another_dataset_of_one_file_is_another_result(tmp_path):
    with h5py.File(source := tmp_path / "a.h5", "w") as file:
        file["green"], file["red"] = noisy(), noisy(seed=1)
    outcome = attempt(source)
    assert outcome.status == "failed" and "green" in outcome.cause and "red" in outcome.cause
    result = attempt(source, dataset="red").target
    np.testing.assert_array_equal(tifffile.imread(result), denoise(noisy(seed=1)))
    assert attempt(source, dataset="red").status == "kept"
    assert attempt(source, dataset="green").status == "conflict"


def test_a_new_result_takes_the_old_maps_with_it_and_no_other_file(raw):
    out = denoised(raw / "a.tif", maps=["residual"]).parent
    (out / "a.uncertainty.ome.tif").write_text("mine")
    assert attempt(raw / "a.tif", Settings(strength=0.3)).status == "conflict"
    assert (out / "a.residual.ome.tif").exists()
    denoised(raw / "a.tif", Settings(strength=0.3), overwrite=True)
    assert sorted(path.name for path in out.iterdir()) == ["a.tif", "a.uncertainty.ome.tif"]


def test_evidence_is_measured_once_for_each_spot_width(raw):
    widths = []

    def evidence(result, progress, spot_width):
        widths.append(spot_width)
        return Evidence(spot_width=spot_width)

    for width in (1.0, 1.0, 2.0):
        outcome = attempt(raw / "a.tif", evidence=evidence, spot_width=width)
        assert outcome.record.evidence.spot_width == width
    assert (outcome.status, widths) == ("kept", [1.0, 2.0])
    with outcome.reopen() as result:
        np.testing.assert_array_equal(result.pixels, tifffile.imread(outcome.target))
        np.testing.assert_array_equal(result.source.pixels, noisy())


def test_results_that_differ_only_in_their_suffix_get_a_map_each(raw):
    inputs = [raw / "a.tif", write_zarr(raw / "a.zarr", noisy(seed=1), "yx")]
    for status in ("written", "kept"):
        outcomes = run_batch(inputs, raw / "out", Settings(), maps=["residual"])
        assert [one.status for one in outcomes] == [status] * 2
    for seed, name in enumerate(("a", "a.zarr")):
        residual = tifffile.imread(raw / "out" / f"{name}.residual.ome.tif")
        np.testing.assert_array_equal(residual + denoise(noisy(seed=seed)), noisy(seed=seed))

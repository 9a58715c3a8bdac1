import errno
import shutil
import subprocess
import sys
import threading
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile

from napari_ria import NoiseModel, Settings, denoise
from napari_ria.files.batch import run_batch
from napari_ria.files.recipes import load_recipe
from tests.files.samples import attempt, denoised, noisy, write_tiff, write_zarr


@pytest.fixture
def raw(tmp_path):
    for seed, name in enumerate("abc"):
        write_tiff(tmp_path / "raw" / f"{name}.tif", seed)
    return tmp_path / "raw"


def statuses(*arguments, **options):
    return [outcome.status for outcome in run_batch(*arguments, Settings(), **options)]


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_bad_files_are_named_and_the_others_finish(raw, tmp_path):
    (raw / "a.tif").write_bytes((raw / "a.tif").read_bytes()[:900])
    (raw / "b.png").write_text("not a picture")
    for name in ("b.tiff", "d.czi", "Thumbs.db"):
        (raw / name).touch()
    (tmp_path / "bare").mkdir()
    inputs = [raw, raw / "Thumbs.db", raw / "*.gif", tmp_path / "bare"]
    outcomes = run_batch(inputs, tmp_path / "out", Settings())
    expected = [
        ("a.tif", "failed", "truncated"),
        ("b.png", "failed", "not a TIFF, PNG"),
        ("b.tif", "written", ""),
        ("b.tiff", "failed", "empty"),
        ("c.tif", "written", ""),
        ("d.czi", "failed", "empty"),
        ("Thumbs.db", "skipped", "not an image"),
        ("*.gif", "failed", "no such file"),
        ("bare", "failed", "holds no TIFF"),
    ]
    for outcome, (name, status, cause) in zip(outcomes, expected, strict=True):
        assert (outcome.source.name, outcome.status) == (name, status)
        assert cause in outcome.message
    assert names(tmp_path / "out") == ["b.tif", "c.tif"]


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
    assert statuses(raw, output, overwrite=True) == ["failed"] * 3
    assert [path.read_bytes() for path in sorted(raw.iterdir())] == before


def test_inputs_that_share_a_name_do_not_overwrite_each_other(raw, tmp_path):
    other = write_tiff(tmp_path / "other" / "a.tif", seed=9)
    _, second = run_batch([raw / "a.tif", other], tmp_path / "out", Settings(), overwrite=True)
    assert str(raw / "a.tif") in second.message
    (later,) = run_batch(other, tmp_path / "out", Settings())
    assert (second.status, later.status) == ("failed", "conflict")
    assert "another input" in later.message
    np.testing.assert_array_equal(tifffile.imread(later.target), denoise(noisy()))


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
    assert names(raw / "out" / "b.tif") == ["precious"]


@pytest.mark.parametrize(
    ("error", "cause"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), "No space left"),
        (OSError("1920 requested and 512 written"), "the disk is full"),
    ],
)
def test_a_full_disk_leaves_no_part_of_a_result(raw, tmp_path, monkeypatch, error, cause):
    write = tifffile.TiffWriter.write

    def fill_up(writer, *arguments, **options):
        write(writer, *arguments, **options)
        if (tmp_path / "out" / "a.tif").exists():
            raise error

    with monkeypatch.context() as patch:
        patch.setattr(tifffile.TiffWriter, "write", fill_up)
        outcomes = run_batch(raw, tmp_path / "out", Settings())
    assert cause in outcomes[1].message
    assert names(tmp_path / "out") == ["a.tif"]
    assert statuses(raw, tmp_path / "out") == ["kept", "written", "written"]


def test_after_a_kill_a_rerun_does_what_is_left_and_tidies_up(raw, tmp_path):
    script = """
import os, pathlib, sys, tifffile
from napari_ria import Settings
from napari_ria.files.batch import run_batch
write = tifffile.TiffWriter.write
def die(writer, *arguments, **options):
    write(writer, *arguments, **options)
    if pathlib.Path(sys.argv[2], "a.tif").exists():
        os._exit(9)
tifffile.TiffWriter.write = die
run_batch(sys.argv[1], sys.argv[2], Settings())
"""
    assert subprocess.run([sys.executable, "-c", script, raw, tmp_path / "out"]).returncode == 9
    assert {name[:8] for name in names(tmp_path / "out")} == {".partial", "a.tif"}
    assert statuses(raw, tmp_path / "out") == ["kept", "written", "written"]
    assert names(tmp_path / "out") == ["a.tif", "b.tif", "c.tif"]


def test_progress_rises_to_one_in_the_calling_thread(raw, tmp_path):
    calls, reported = [], []
    outcomes = run_batch(
        raw,
        tmp_path / "out",
        Settings(),
        progress=lambda fraction: calls.append((fraction, threading.get_ident())),
        report=reported.append,
    )
    assert calls == sorted(calls)
    assert calls[-1] == (1.0, threading.get_ident())
    assert reported == outcomes


def test_raising_from_progress_cancels_and_leaves_no_part(raw, tmp_path, monkeypatch):
    begun, asked, disk_usage = threading.Event(), threading.Event(), shutil.disk_usage

    # A batch looks for free space once it has begun its result.
    def hold(folder):
        begun.set()
        asked.wait(60)
        return disk_usage(folder)

    def cancel(fraction):
        if begun.is_set():
            asked.set()
            raise LookupError("stop")

    monkeypatch.setattr(shutil, "disk_usage", hold)
    with pytest.raises(LookupError, match="stop"):
        run_batch(raw, tmp_path / "out", Settings(), progress=cancel)
    assert names(tmp_path / "out") == []


@pytest.mark.parametrize("name", ["a.tif", "a.zarr"])
def test_a_large_file_is_never_held_whole(tmp_path, name):
    pixels = np.broadcast_to(np.float64(3), (48, 512, 512))
    if name == "a.tif":
        tifffile.imwrite(tmp_path / name, pixels, compression="zstd")
    else:
        write_zarr(tmp_path / name, pixels, "zyx", chunks=(1, 512, 512))
    # A small run first, so that importing and compiling are not counted.
    denoised(write_tiff(tmp_path / "small.tif"))
    tracemalloc.start()
    try:
        denoised(tmp_path / name, Settings(noise=NoiseModel()))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < pixels.nbytes * 0.6


def test_settings_that_cannot_suit_a_file_are_refused_before_it_is_read(tmp_path, either_way):
    tifffile.imwrite(path := tmp_path / "a.tif", noisy(), compression="zlib")
    path.write_bytes(path.read_bytes()[:-500] + bytes(500))
    assert "damaged" in attempt(path).message
    assert "rank=100 is too large" in attempt(path, Settings(rank=100)).message


def test_an_image_that_the_disk_cannot_hold_is_refused(raw, streaming, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=2 * noisy().nbytes))
    assert "GB of scratch space" in attempt(raw / "a.tif", Settings(dtype="float32")).message
    assert attempt(raw / "a.tif").status == "written"


def test_a_result_that_equals_its_input_says_why(tmp_path):
    drawing = np.zeros((40, 48), np.uint8)
    drawing[10:30, 10:30] = 200
    tifffile.imwrite(tmp_path / "a.tif", drawing)
    outcome = attempt(tmp_path / "a.tif")
    assert "no noise was found" in outcome.message
    np.testing.assert_array_equal(tifffile.imread(outcome.target), drawing)

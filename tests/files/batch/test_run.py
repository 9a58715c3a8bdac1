import os
import re
import shutil
import subprocess
import sys
import threading
import tracemalloc
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
import zarr

from napari_ria import NoiseModel, Settings
from napari_ria.files.batch import run_batch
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
    denoised(write_zarr(tmp_path / "small.zarr", noisy(), "yx"))
    tracemalloc.start()
    try:
        denoised(tmp_path / name, Settings(noise=NoiseModel(), stack_axis="none"))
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


@pytest.fixture
def blank(raw):
    """Images without noise, which spare another process the loading of the kernels."""
    for path in raw.iterdir():
        tifffile.imwrite(path, np.zeros((16, 16), np.uint8))


def in_another_process(script, *arguments):
    imports = "from napari_ria import Settings\nfrom napari_ria.files.batch import run_batch\n"
    command = [sys.executable, "-c", imports + script, *arguments]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows sets no limit on a file's size")
def test_a_full_disk_leaves_no_part_of_a_result(raw, blank, tmp_path):
    tifffile.imwrite(raw / "b.tif", np.zeros((96, 96), "float32"))
    script = """
import resource, sys
def report(outcome):
    print(outcome.status, outcome.cause)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
run_batch(sys.argv[1], sys.argv[2], Settings(), report=report)
"""
    _, full, last = in_another_process(script, raw, tmp_path / "out").stdout.splitlines()
    assert re.match("failed (the disk is full|File too large)", full) and last == "written "
    assert names(tmp_path / "out") == ["a.tif", "c.tif"]
    assert statuses(raw, tmp_path / "out") == ["kept", "written", "kept"]


def test_after_a_kill_a_rerun_does_what_is_left_and_tidies_up(raw, blank, tmp_path):
    script = """
import os, pathlib, sys
def die_with_a_whole_draft(event, arguments):
    if event in ("os.link", "os.rename") and pathlib.Path(arguments[1]).name == "b.tif":
        os._exit(9)
sys.addaudithook(die_with_a_whole_draft)
run_batch(sys.argv[1], sys.argv[2], Settings())
"""
    assert in_another_process(script, raw, tmp_path / "out").returncode == 9
    assert {name[:8] for name in names(tmp_path / "out")} == {".partial", "a.tif"}
    assert statuses(raw, tmp_path / "out") == ["kept", "written", "written"]
    assert names(tmp_path / "out") == ["a.tif", "b.tif", "c.tif"]


@pytest.mark.parametrize("as_stack", [False, True])
def test_no_folder_is_listed_more_often_for_more_files(tmp_path, monkeypatch, as_stack):
    def listings(count):
        for number in range(count):
            tifffile.imwrite(raw / f"t{number}.tif", np.zeros((8, 8), np.uint8))
        listed.clear()
        for _ in ("written", "kept"):
            assert all(one.ok for one in run_batch(raw, out, Settings(), as_stack=as_stack))
        found = sum(place in (str(raw), str(out)) for place in listed)
        shutil.rmtree(out)
        return found

    def noted(path=".", *, real):
        listed.append(str(path))
        return real(path)

    (raw := tmp_path / "raw").mkdir()
    out, listed = tmp_path / "out", []
    for name in ("listdir", "scandir"):
        monkeypatch.setattr(os, name, partial(noted, real=getattr(os, name)))
    assert 0 < listings(2) == listings(6)


def test_files_go_in_the_order_of_their_numbers(tmp_path):
    for name in ("a10.tif", "a2.tif", "a1.tif"):
        (tmp_path / name).touch()
    for inputs in (tmp_path, tmp_path / "*.tif"):
        outcomes = run_batch(inputs, tmp_path / "out", Settings())
        assert [one.name for one in outcomes] == ["a1.tif", "a2.tif", "a10.tif"]


def test_no_cause_names_a_folder(raw, tmp_path):
    (tmp_path / "out" / "a.tif").mkdir(parents=True)
    (tmp_path / "out" / "b.tif").write_text("mine")
    (raw / "c.tif").write_bytes((raw / "c.tif").read_bytes()[:900])
    (raw / "d.h5").write_bytes(b"\x89HDF\r\n\x1a\n" + bytes(99))
    (raw / "e.tif").symlink_to(raw / "gone.tif")
    outcomes = run_batch([raw, raw / "none.tif"], tmp_path / "out", Settings())
    assert [(one.ok, tmp_path.name in one.name + one.message) for one in outcomes] == [
        (False, False)
    ] * 6


def test_a_label_image_is_not_denoised(tmp_path):
    group = zarr.open_group(write_zarr(tmp_path / "a.zarr", noisy(), "yx", version="0.4"))
    group.attrs["image-label"] = {"version": "0.4"}
    outcome = attempt(tmp_path / "a.zarr")
    assert (outcome.status, "label image" in outcome.cause) == ("skipped", True)
    assert not outcome.target.exists()

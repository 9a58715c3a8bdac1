import errno
import os
import shutil
import stat
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from napari_ria.files import atomic
from napari_ria.files.atomic import staged


def test_a_failed_write_keeps_the_old_file_and_leaves_nothing(tmp_path):
    target = tmp_path / ("long" * 62 + ".tif")
    target.write_text("old")
    with pytest.raises(KeyboardInterrupt), staged(target, overwrite=True) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == [target]
    assert target.read_text() == "old"


def test_a_file_that_appears_meanwhile_is_not_replaced_unasked(tmp_path):
    target = tmp_path / "a"
    with pytest.raises(FileExistsError), staged(target, overwrite=False) as draft:
        draft.write_text("mine")
        target.write_text("theirs")
    assert target.read_text() == "theirs"


def test_a_writer_whose_stage_was_cleared_publishes_nothing(tmp_path):
    target = tmp_path / "a.zarr"
    with pytest.raises(OSError, match="removed the unfin"), staged(target, overwrite=True) as draft:
        shutil.rmtree(draft.parent)
        (draft / "half").mkdir(parents=True)
    assert not list(tmp_path.iterdir())


def test_of_two_writers_of_one_folder_the_last_stays_whole(tmp_path):
    target = tmp_path / "a.zarr"
    with staged(target, overwrite=True) as one:
        (one / "early").mkdir(parents=True)
        with staged(target, overwrite=True) as other:
            (other / "theirs").mkdir(parents=True)
        (one / "late").mkdir()
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["a.zarr", "early", "late"]


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot force a folder to the disk")
def test_every_part_of_a_folder_is_on_disk_before_it_takes_its_name(tmp_path, monkeypatch):
    target, synced = tmp_path / "a.zarr", set()
    monkeypatch.setattr(os, "fsync", lambda fd: synced.add((os.fstat(fd).st_ino, target.exists())))
    with staged(target, overwrite=False) as draft:
        (draft / "0" / "c").mkdir(parents=True)
        (draft / "0" / "c" / "0").write_text("chunk")
        (draft / ".zattrs").write_text("{}")
    before = {(path.stat().st_ino, False) for path in (target, *target.rglob("*"))}
    assert synced == before | {(tmp_path.stat().st_ino, True)}


def test_a_failure_to_reach_the_disk_is_no_result(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", Mock(side_effect=OSError(errno.ENOSPC, "No space")))
    with pytest.raises(OSError, match="No space"), staged(tmp_path / "a", overwrite=True) as draft:
        draft.write_text("half")
    assert not list(tmp_path.iterdir())


def test_a_drive_without_links_or_fsync_is_written_to(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", Mock(side_effect=OSError(errno.EINVAL, "Invalid")))
    monkeypatch.setattr(Path, "hardlink_to", Mock(side_effect=OSError(errno.EPERM, "Refused")))
    with staged(tmp_path / "a", overwrite=False) as draft:
        draft.write_text("whole")
    assert (tmp_path / "a").read_text() == "whole"


def test_a_missing_folder_is_reported_by_the_results_name(tmp_path):
    target = tmp_path / "none" / "a.tif"
    with pytest.raises(FileNotFoundError) as caught, staged(target, overwrite=True) as draft:
        draft.touch()
    assert caught.value.filename == str(target)


@pytest.fixture
def windows(monkeypatch):
    """Open no folder, and refuse as many renames as the list that is returned has entries."""
    monkeypatch.setattr(atomic, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(atomic, "_PAUSES", (0, 0, 0))
    refusals = []

    def fsync(descriptor):
        assert stat.S_ISREG(os.fstat(descriptor).st_mode)
        # Only what is open for writing can be flushed there.
        os.write(descriptor, b"")

    def open_no_folder(path, flags, *more, real=os.open, **options):
        if flags == os.O_RDWR and Path(path).is_dir():
            raise PermissionError(errno.EACCES, "Permission denied")
        return real(path, flags, *more, **options)

    def guarded(rename):
        def attempt(*paths):
            if refusals and refusals.pop(0):
                error = PermissionError(errno.EACCES, "Access is denied")
                error.winerror = 5
                raise error
            return rename(*paths)

        return attempt

    monkeypatch.setattr(os, "fsync", fsync)
    monkeypatch.setattr(os, "open", open_no_folder)
    for name in ("rename", "replace"):
        monkeypatch.setattr(Path, name, guarded(getattr(Path, name)))
    return refusals


def write(target, text):
    with staged(target, overwrite=target.exists()) as draft:
        if target.suffix == ".zarr":
            draft.mkdir()
        (draft / "0" if draft.is_dir() else draft).write_text(text)


def contents(folder):
    return [path.read_text() for path in folder.rglob("*") if path.is_file()]


@pytest.mark.parametrize("name", ["a.tif", "a.zarr"])
def test_on_windows_a_scanner_is_waited_for_and_an_open_file_is_named(tmp_path, windows, name):
    for text in ("first", "second"):
        windows += [True, True]
        write(tmp_path / name, text)
        assert contents(tmp_path) == [text]
    windows += [True] * 4
    with pytest.raises(PermissionError, match=f"{name} is open in another program"):
        write(tmp_path / name, "third")
    assert contents(tmp_path) == ["second"]


def test_a_folder_that_was_moved_aside_in_vain_comes_back(tmp_path, windows):
    write(tmp_path / "a.zarr", "old")
    windows += [False] + [True] * 4
    with pytest.raises(PermissionError):
        write(tmp_path / "a.zarr", "new")
    assert (tmp_path / "a.zarr" / "0").read_text() == "old"

import errno
import os
import shutil
import subprocess
import sys
from unittest.mock import Mock

from napari_ria.files.staging import is_claimed, remove_leftovers, staging_folder

HOLDER = """
import pathlib, sys
from napari_ria.files.staging import staging_folder
with staging_folder(pathlib.Path(sys.argv[1])):
    print(flush=True)
    input()
"""


def age(stage):
    for path in stage.rglob("*"):
        os.utime(path, (0, 0))


def test_another_process_keeps_its_stage_until_it_dies(tmp_path):
    command = [sys.executable, "-c", HOLDER, tmp_path / "a.tif"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        (stage,) = tmp_path.glob("*/*")
        age(stage)
        remove_leftovers(tmp_path / "a.tif")
        assert is_claimed(stage)
        holder.kill()
    remove_leftovers(tmp_path / "a.tif")
    assert not list(tmp_path.iterdir())


def test_on_a_drive_without_locks_a_stage_is_kept_until_it_is_old(tmp_path, monkeypatch):
    monkeypatch.setattr("locket.lock_file", Mock(side_effect=OSError(errno.ENOLCK, "No locks")))
    with staging_folder(tmp_path / "a.tif") as stage:
        remove_leftovers(tmp_path / "a.tif")
        assert is_claimed(stage)
        age(stage)
        remove_leftovers(tmp_path / "a.tif")
        assert not stage.exists()


def test_a_free_lock_says_nothing_of_another_computers_stage(tmp_path, monkeypatch):
    with staging_folder(tmp_path / "a.tif") as stage:
        unlocked = shutil.copytree(stage, stage.with_suffix(".copy"), ignore=lambda *_: ["lock"])
    monkeypatch.setattr("platform.node", lambda: "another computer")
    remove_leftovers(tmp_path / "a.tif")
    assert is_claimed(unlocked)


def test_a_stage_may_vanish_while_it_is_looked_at(tmp_path, monkeypatch):
    def finish(stage):
        shutil.rmtree(stage)
        raise FileNotFoundError

    with staging_folder(tmp_path / "a.tif") as stage:
        monkeypatch.setattr("locket.lock_file", lambda *_, **__: finish(stage))
        remove_leftovers(tmp_path / "a.tif")
        assert not list(tmp_path.iterdir())

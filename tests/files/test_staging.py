import os
import subprocess
import sys

from napari_ria.files.staging import remove_leftovers, staging_folder

HOLDER = """
import pathlib, sys
from napari_ria.files.staging import staging_folder
with staging_folder(pathlib.Path(sys.argv[1])):
    print(flush=True)
    input()
"""


def age(stage):
    for path in (stage, *stage.rglob("*")):
        os.utime(path, (0, 0))


def test_another_process_keeps_its_stage_until_it_dies(tmp_path):
    command = [sys.executable, "-c", HOLDER, tmp_path / "a.tif"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        (stage,) = tmp_path.glob("*/*")
        age(stage)
        remove_leftovers(tmp_path / "a.tif")
        assert stage.exists()
        holder.kill()
    remove_leftovers(tmp_path / "a.tif")
    assert not list(tmp_path.iterdir())


def test_another_computers_stage_is_kept_until_it_is_old(tmp_path, monkeypatch):
    with staging_folder(tmp_path / "a.tif") as stage:
        monkeypatch.setattr("platform.node", lambda: "another computer")
        age(stage)
        (stage / "result").touch()
        os.utime(stage, (0, 0))
        remove_leftovers(tmp_path / "a.tif")
        assert stage.exists()
        age(stage)
        remove_leftovers(tmp_path / "a.tif")
        assert not list(tmp_path.iterdir())

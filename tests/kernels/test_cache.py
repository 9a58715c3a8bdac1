import errno
import importlib.util
import os
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import pytest

from napari_ria.kernels import cache

SOURCE = """
import numba
from napari_ria.kernels.cache import keep_on_disk

@keep_on_disk
@numba.njit
def twice(value):
    return 2 * value
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Use a kernel as a new process would, and return whether it came from the disk."""
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    for name in ("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    (tmp_path / "tiny.py").write_text(SOURCE)

    def start():
        monkeypatch.setattr(cache, "_warned", set())
        spec = importlib.util.spec_from_file_location("tiny", tmp_path / "tiny.py")
        monkeypatch.setitem(sys.modules, "tiny", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        assert module.twice(21) == 42
        return bool(module.twice.stats.cache_hits)

    return start


def refuse(monkeypatch, code, pattern):
    """Let no file that matches `pattern` be written."""
    replace = os.replace

    def guarded(source, target):
        if Path(target).match(pattern):
            raise OSError(code, os.strerror(code))
        replace(source, target)

    monkeypatch.setattr(os, "replace", guarded)


def test_a_full_cache_is_named_and_claims_no_kernel(start, tmp_path, monkeypatch, caplog):
    refuse(monkeypatch, errno.ENOSPC, "*.nbc")
    assert not start()
    (message,) = caplog.messages
    assert f"{tmp_path / '__pycache__'} (No space left" in message
    assert "NUMBA_CACHE_DIR" in message
    assert not list(tmp_path.rglob("*.nbi"))


def test_kernels_in_a_read_only_cache_are_used(start, monkeypatch, caplog):
    assert not start()
    refuse(monkeypatch, errno.EROFS, "*.nb?")
    # numba's own cache passes over a folder in which this fails.
    monkeypatch.setattr("tempfile.TemporaryFile", Mock(side_effect=PermissionError))
    assert start()
    assert not caplog.messages


def test_the_users_folder_takes_what_a_read_only_cache_cannot(start, tmp_path, monkeypatch, caplog):
    refuse(monkeypatch, errno.EACCES, "__pycache__/*.nb?")
    assert (start(), start()) == (False, True)
    (message,) = caplog.messages
    assert str(tmp_path / "__pycache__") in message
    assert f"kept in {tmp_path / 'home'}" in message


@pytest.mark.parametrize("kind", ["nbi", "nbc"])
def test_a_file_that_a_power_cut_emptied_is_made_again(start, tmp_path, kind):
    start()
    (damaged,) = tmp_path.rglob(f"*.{kind}")
    damaged.write_bytes(b"")
    assert (start(), start()) == (False, True)


PACKAGE = {
    "__init__.py": "",
    "constants.py": "FACTOR = 2",
    "unrelated.py": "",
    "tools/__init__.py": "",
    "tools/helpers.py": """
from napari_ria.kernels.functions import subroutine
from ..constants import (
    FACTOR,
)

@subroutine
def scale(value):
    return FACTOR * value
""",
    "work.py": """
from napari_ria.kernels.functions import kernel
from .tools import helpers

@kernel
def work(value):
    return helpers.scale(value)
""",
}
PROGRAM = """
from pathlib import Path
from napari_ria.kernels.cache import is_compiled
from small.work import work

print(is_compiled(Path("small").absolute()), work(10), bool(work.stats.cache_hits))
"""


def test_a_kernel_is_compiled_again_only_when_code_that_it_uses_has_changed(tmp_path):
    def install(changes):
        for name, text in (PACKAGE | changes).items():
            (tmp_path / "small" / name).parent.mkdir(exist_ok=True)
            (tmp_path / "small" / name).write_text(text)

    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", PROGRAM]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).strip()

    install({})
    assert run() == "False 20 False"
    install({"unrelated.py": "CHANGED = True"})
    assert run() == "True 20 True"

    (index,) = tmp_path.rglob("*.nbi")
    index.with_name(index.name.replace("work", "renamed")).touch()
    (tmp_path / "small/constants.py").write_text("FACTOR = 3")
    assert run() == "False 30 False"
    assert sorted(file.suffix for file in index.parent.iterdir()) == [".nbc", ".nbi"]

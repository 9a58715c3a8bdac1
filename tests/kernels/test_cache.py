import errno
import importlib.util
import os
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

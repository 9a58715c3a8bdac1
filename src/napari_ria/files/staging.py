"""The hidden folders in which results are written, and telling live ones from leftovers.

Each target has one hidden folder beside it, with a folder in that for each writer, which is named
after its computer and process. Leftovers are so found without listing the output folder, which may
hold thousands of files.
"""

import hashlib
import os
import platform
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

#: Another computer's folder counts as abandoned once nothing in it has changed for so long.
ABANDONED_SECONDS = 24 * 3600


@contextmanager
def staging_folder(target: Path) -> Iterator[Path]:
    """Yield a new folder beside `target`, which other runs leave alone until it is removed."""
    folder = _writers_of(target) / f"{_computer()}-{os.getpid()}-{secrets.token_hex(4)}"
    try:
        with suppress(FileExistsError):
            folder.parent.mkdir()
            # Whoever may write the target may also write here.
            with suppress(OSError):
                shutil.copymode(target.parent, folder.parent)
        # Another run removes the outer folder if it finds that empty.
        folder.mkdir(parents=True)
    except OSError as error:
        # The folder's name would mean nothing to a user.
        raise OSError(error.errno, error.strerror, str(target)) from None
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        remove_leftovers(target)


def remove_leftovers(target: Path) -> None:
    """Remove what interrupted writes of `target` left behind, and nothing of a live one."""
    with suppress(OSError):
        for folder in _writers_of(target).iterdir():
            with suppress(OSError, ValueError):
                if _is_abandoned(folder):
                    shutil.rmtree(folder)
        _writers_of(target).rmdir()


def _is_abandoned(folder: Path) -> bool:
    computer, process, _ = folder.name.split("-")
    if computer != _computer():
        last = max(path.stat().st_mtime for path in (folder, *folder.rglob("*")))
        return time.time() - last > ABANDONED_SECONDS
    try:
        return bool(psutil.Process(int(process)).status() == psutil.STATUS_ZOMBIE)
    except psutil.Error as error:
        return isinstance(error, psutil.NoSuchProcess)


def _computer() -> str:
    # A container may have its host's name, but numbers its processes in a space of its own.
    space = Path("/proc/self/ns/pid")
    return _digest(f"{platform.node()} {space.exists() and space.stat().st_ino}")[:6]


def _writers_of(target: Path) -> Path:
    # A digest, since the name itself may already be as long as the file system allows.
    return target.with_name(f".partial-{_digest(target.name)[:12]}")


def _digest(name: str) -> str:
    return hashlib.sha256(os.fsencode(name)).hexdigest()

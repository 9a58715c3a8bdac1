"""The hidden folders in which results are written, and telling live ones from leftovers.

Each target has one hidden folder beside it, with a folder in that for each writer. Leftovers are so
found without listing the output folder, which may hold thousands of files.

A writer puts a claim in its folder and then holds a lock of the operating system, which lasts while
the process is suspended and ends when it dies. Whoever gets that lock may remove the claim, and a
folder without a claim is rubbish.
"""

import hashlib
import os
import platform
import secrets
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import locket

#: Where no lock can tell, a folder counts as abandoned once nothing in it has changed for so long.
ABANDONED_SECONDS = 24 * 3600

_CLAIM, _LOCK = "claim", "lock"
_NO_LOCK = b"no lock"
_ATTEMPTS = 5
# Windows' codes for a file that is open elsewhere: access denied, sharing and lock violation.
_IN_USE = (5, 32, 33)
_PAUSES = (0.01, 0.05, 0.2, 0.5, 1.0, 2.0)


@contextmanager
def staging_folder(target: Path) -> Iterator[Path]:
    """Yield a new folder beside `target`, which other runs leave alone until it is removed."""
    for _ in range(_ATTEMPTS):
        folder = _writers_of(target) / secrets.token_hex(4)
        with ExitStack() as held:
            held.callback(_remove, folder)
            try:
                with suppress(FileExistsError):
                    folder.parent.mkdir()
                    # Whoever may write the target may also write here.
                    with suppress(OSError):
                        shutil.copymode(target.parent, folder.parent)
                # Until it is locked, another run may clear it as a leftover.
                is_ours = _claim(folder, held)
            except OSError as error:
                # The folder's name would mean nothing to a user.
                raise OSError(error.errno, error.strerror, str(target)) from None
            if is_ours:
                yield folder
                return
    raise OSError(f"another program keeps removing the work in {target.parent}")


def is_claimed(folder: Path) -> bool:
    """Tell whether `folder` still belongs to its writer."""
    return (folder / _CLAIM).exists()


def remove_leftovers(target: Path) -> None:
    """Remove what interrupted writes of `target` left behind, and nothing of a live one."""
    folders = []
    with suppress(OSError):
        folders = list(_writers_of(target).iterdir())
    for folder in folders:
        with suppress(OSError, locket.LockError):
            if not any(folder.iterdir()):
                # This fails if a writer has claimed it since.
                folder.rmdir()
            elif not is_claimed(folder) or _revoke(folder):
                _remove(folder)
    with suppress(OSError):
        _writers_of(target).rmdir()


def is_in_use(error: OSError) -> bool:
    """Tell whether Windows may have refused because another program has the file open."""
    return getattr(error, "winerror", None) in _IN_USE


def retry_while_in_use(action: Callable[[], object]) -> None:
    """Rename or delete, waiting a few seconds for a virus scanner or an indexer to let go."""
    for pause in _PAUSES:
        try:
            action()
            return
        except OSError as error:
            if not is_in_use(error):
                raise
        time.sleep(pause)
    action()


def _claim(folder: Path, held: ExitStack) -> bool:
    try:
        folder.mkdir()
        (folder / _CLAIM).write_bytes(_computer())
        try:
            held.enter_context(_lock(folder))
        except OSError:
            with (folder / _CLAIM).open("r+b") as claim:
                claim.write(_NO_LOCK)
    except (FileNotFoundError, locket.LockError):
        return False
    return is_claimed(folder)


def _revoke(folder: Path) -> bool:
    """Take the claim from a writer that is gone; return False or raise if it may be alive."""
    with ExitStack() as held:
        try:
            held.enter_context(_lock(folder))
            # Some network drives keep each computer's locks to itself.
            is_gone = (folder / _CLAIM).read_bytes() in (b"", _computer())
        except OSError:
            is_gone = False
        if not is_gone and time.time() - _last_change(folder) < ABANDONED_SECONDS:
            return False
        (folder / _CLAIM).unlink()
    return True


def _lock(folder: Path) -> ExitStack:
    held = ExitStack()
    held.enter_context(locket.lock_file(str(folder.resolve() / _LOCK), timeout=0))
    return held


def _last_change(folder: Path) -> float:
    # Each try at the lock renews its date.
    dates = (path.stat().st_mtime for path in folder.rglob("*") if path != folder / _LOCK)
    # Its writer may have finished and removed it meanwhile.
    return max(dates, default=time.time())


def _computer() -> bytes:
    return hashlib.sha256(os.fsencode(platform.node())).hexdigest()[:16].encode()


def _remove(folder: Path) -> None:
    with suppress(OSError):
        retry_while_in_use(lambda: shutil.rmtree(folder))
    shutil.rmtree(folder, ignore_errors=True)
    with suppress(OSError):
        folder.parent.rmdir()


def _writers_of(target: Path) -> Path:
    # A digest, since the name itself may already be as long as the file system allows.
    return target.with_name(f".partial-{hashlib.sha256(os.fsencode(target.name)).hexdigest()[:12]}")

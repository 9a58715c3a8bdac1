"""Writing so that a result is either whole under its name or not there, even after a power cut."""

import errno
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .staging import remove_leftovers, staging_folder

# What file systems answer that have no way to force a file or a folder to the disk.
_CANNOT_SYNC = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EBADF, errno.EACCES)
# Windows' codes for a file that is open elsewhere: access denied, sharing and lock violation.
_IN_USE = (5, 32, 33)
_PAUSES = (0.01, 0.05, 0.2, 0.5, 1.0, 2.0)
_SWAPS = 5


@contextmanager
def staged(
    target: Path, *, overwrite: bool, checkpoint: Callable[[], object] = lambda: None
) -> Iterator[Path]:
    """Yield a path to write a file or folder to, which becomes `target` if no error is raised.

    The path lies in a hidden folder beside `target`, which may hold scratch files too. Such folders
    that a killed process left for the same target are removed first. Close the file before the
    block ends, since Windows renames no open one. `checkpoint` may raise to cancel.
    """
    remove_leftovers(target)
    with staging_folder(target) as folder:
        draft, witness = folder / "result", folder / "witness"
        witness.touch()
        yield draft
        for path in draft.rglob("*") if draft.is_dir() else ():
            checkpoint()
            _sync(path)
        _sync(draft, last=True)
        # Zarr makes missing folders again, so a draft that was cleared could pass for a whole one.
        if not witness.exists():
            raise OSError(f"another program removed the unfinished {target}; run it again")
        (_replace if overwrite else _add)(draft, target)
        _sync(target.parent, last=True)


def _add(draft: Path, target: Path) -> None:
    """Give the draft its name, unless that is taken."""
    try:
        if draft.is_file() and sys.platform != "win32":
            # Here a rename would replace a file, and a link does not. Not every drive has links.
            with suppress(OSError):
                target.hardlink_to(draft)
                return
        if not os.path.lexists(target):
            _move(draft.rename, target)
            return
    except OSError:
        if not os.path.lexists(target):
            raise
    raise FileExistsError(f"{target} appeared during the run and was left as it is")


def _replace(draft: Path, target: Path) -> None:
    if draft.is_file():
        _move(draft.replace, target)
        return
    # No system replaces a full folder in one step, so the old one moves aside first. Another run
    # can put its own there in between.
    for swap in range(_SWAPS):
        old = draft.with_name(f"old{swap}")
        with suppress(FileNotFoundError):
            _move(target.rename, old, target)
        try:
            _add(draft, target)
            return
        except FileExistsError:
            if swap == _SWAPS - 1:
                raise
        except BaseException:
            if os.path.lexists(old):
                _move(old.rename, target)
            raise


def _move(rename: Callable[[Path], object], to: Path, shown: Path | None = None) -> None:
    """Rename, waiting a few seconds for a virus scanner or an indexer on Windows to let go."""
    for pause in (0, *_PAUSES):
        time.sleep(pause)
        try:
            rename(to)
            return
        except OSError as error:
            if getattr(error, "winerror", None) not in _IN_USE:
                raise
    raise PermissionError(
        f"{shown or to} is open in another program, or read-only; close it and try again"
    )


def _sync(path: Path, last: bool = False) -> None:
    """Force a file's content or a folder's listing to the disk."""
    try:
        # Windows flushes only what is open for writing, and refuses to open a folder.
        descriptor = os.open(path, os.O_RDWR if sys.platform == "win32" else os.O_RDONLY)
        try:
            os.fsync(descriptor)
            if sys.platform == "darwin" and last:
                import fcntl

                # There fsync stops at the drive's own cache, which this empties for all files.
                with suppress(OSError):
                    fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC:
            raise

"""Writing so that a result is either whole under its name or not there."""

import hashlib
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def staged(target: Path, *, overwrite: bool) -> Iterator[Path]:
    """Yield a path to write a file or folder to, which becomes `target` if no error is raised.

    The path lies in a hidden folder beside `target`, which may hold scratch files too. Such folders
    that a killed process left for the same target are removed first.
    """
    prefix = _prefix(target)
    discard_stages(target)
    stage = target.with_name(prefix + secrets.token_hex(4))
    stage.mkdir()
    try:
        claim = stage / "claim"
        claim.touch()
        draft = stage / "result"
        yield draft
        # Zarr makes missing folders again, so a stage that was cleared could pass for a whole one.
        if not claim.exists():
            raise FileExistsError(f"another run has taken over writing {target}")
        if not overwrite and os.path.lexists(target):
            raise FileExistsError(f"{target} appeared during the run and was left as it is")
        _publish(draft, target)
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def discard_stages(target: Path) -> None:
    """Remove what interrupted writes of `target` left behind."""
    for stale in list(target.parent.glob(_prefix(target) + "*")):
        with suppress(OSError):
            # The rename takes the claim from a live writer in one step.
            shutil.rmtree(stale.rename(stale.with_name(stale.name + "x")))


def _prefix(target: Path) -> str:
    # A digest, since the name itself may already be as long as the file system allows.
    return f".partial-{hashlib.sha256(os.fsencode(target.name)).hexdigest()[:12]}-"


def _publish(draft: Path, target: Path) -> None:
    if draft.is_file():
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
    elif os.path.lexists(target):
        # No system replaces a full folder in one step, so the old one moves aside first.
        old = target.rename(draft.with_name("old"))
        try:
            draft.rename(target)
        except OSError:
            old.rename(target)
            raise
        return
    draft.replace(target)

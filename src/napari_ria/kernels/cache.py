"""numba's cache of compiled kernels on disk."""

import os
from contextlib import suppress
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


def is_compiled() -> bool:
    """Tell, without importing numba, whether its cache on disk holds the kernels."""
    return all(
        any(index.stat().st_mtime >= source.stat().st_mtime for index in _indexes(source))
        for source in _sources()
    )


def _cache_folders(folder: Path) -> list[Path]:
    """Return the folders in which numba keeps the kernels of the modules in `folder`."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return list(Path(chosen).glob(f"{folder.name}_*"))
    if os.access(folder, os.W_OK):
        return [folder / "__pycache__"]
    home = Path(os.path.expanduser("~"))  # noqa: PTH111 (Path.home raises if there is none)
    roots = [
        Path(os.environ.get("XDG_CACHE_HOME", home / ".cache")) / "numba",
        home / "Library/Caches/numba",
        home / "AppData/Local/numba/Cache",
    ]
    return [found for root in roots for found in root.glob(f"{folder.name}_*")]


def mark_compiled() -> None:
    """Renew the dates of the cache: numba keeps kernels that were touched but not changed."""
    for source in _sources():
        for index in _indexes(source):
            with suppress(OSError):
                index.touch()


def _sources() -> list[Path]:
    return [path for path in _PACKAGE.rglob("*.py") if b"\n@kernel" in path.read_bytes()]


def _indexes(source: Path) -> list[Path]:
    folders = _cache_folders(source.parent)
    return [index for folder in folders for index in folder.glob(f"{source.stem}.*.nbi")]

"""numba's cache of compiled kernels on disk."""

import os
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


def is_compiled() -> bool:
    """Tell, without importing numba, whether its cache on disk holds the kernels."""
    sources = [path for path in _PACKAGE.rglob("*.py") if b"\n@kernel" in path.read_bytes()]
    return all(
        any(
            index.stat().st_mtime >= source.stat().st_mtime
            for folder in _cache_folders(source.parent)
            for index in folder.glob(f"{source.stem}.*.nbi")
        )
        for source in sources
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

"""The one-time compilation of the kernels, and telling users about it."""

import logging
import os
from functools import cache
from pathlib import Path

import numpy as np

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


def compile_kernels() -> None:
    """Compile every kernel, or load it from disk, by denoising a small image with each method."""
    from ..api import denoise
    from ..noise.synthesis import add_noise

    image = add_noise(np.full((48, 48), 100, np.uint8), sigma=10, impulse_density=0.1, seed=0)
    denoise(image)
    denoise(image, method="global", rank=1)


@cache
def _first_call() -> list[bool]:
    return [not is_compiled()]


def prepare_kernels() -> None:
    """On the first run after installation, say that the kernels are compiling, and compile all."""
    pending = _first_call()
    if pending and pending.pop():
        logging.getLogger("napari_ria").warning(
            "napari-ria is compiling its kernels. This happens once and takes up to 30 s."
        )
        compile_kernels()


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

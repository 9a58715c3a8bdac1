"""The compiled kernels on disk. Importing this does not import numba."""

import hashlib
import logging
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).parents[1]
_warned: set[Path | None] = set()


def is_compiled() -> bool:
    """Tell whether the cache on disk holds the kernels."""
    try:
        return all(
            any(index.stat().st_mtime >= source.stat().st_mtime for index in _indexes(source))
            for source in _sources()
        )
    except OSError:
        return False


def mark_compiled() -> None:
    """Renew the dates of the cache: numba keeps kernels that were touched but not changed."""
    for source in _sources():
        with suppress(OSError):
            for index in _indexes(source):
                os.utime(index)


def keep_on_disk(kernel: Any) -> Any:
    """Give a function under `numba.njit` a cache whose faults never stop a run, and return it.

    numba's own `cache=True` raises at a full disk or a damaged file, and does not read a folder
    that it cannot write to.
    """
    # With NUMBA_DISABLE_JIT it is a plain function.
    if hasattr(kernel, "py_func"):
        kernel._cache = _Cache(kernel.py_func)
    return kernel


class _Cache:
    """What a numba dispatcher needs of a cache, over each of the function's `_folders`."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._source = function, Path(function.__code__.co_filename)
        self.cache_path = str(_folders(self._source)[0])

    @cached_property
    def _places(self) -> dict[Path, Any]:
        places = {}
        for folder in _folders(self._source):
            # numba caches no function whose source file is missing.
            with suppress(RuntimeError):
                places[folder] = _numbas_cache(self._function, folder)
        return places

    def load_overload(self, signature: Any, context: Any) -> Any:
        for folder, place in self._places.items():
            try:
                if (compiled := place.load_overload(signature, context)) is not None:
                    return compiled
            except OSError:
                continue
            except Exception:  # Unpickling a damaged file can raise anything.
                self._forget(folder)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        faults, kept = [], None
        for folder, place in self._places.items():
            try:
                # Not through save_overload, which on Windows hides that access was denied.
                place._save_overload(signature, compiled)
            except Exception as error:
                faults.append(f"{folder} ({getattr(error, 'strerror', None) or error})")
                # The index is written first, and would now point to code that is missing or old.
                self._forget(folder)
            else:
                kept = folder.parent
                break
        if faults and kept not in _warned:
            _warned.add(kept)
            logging.getLogger("napari_ria").warning(
                "The kernel cache %s cannot be written to, so %s.",
                " and ".join(faults),
                f"new kernels are kept in {kept}"
                if kept
                else "each run compiles again. Set NUMBA_CACHE_DIR to a folder that has room",
            )

    def flush(self) -> None:
        for folder in self._places:
            self._forget(folder)

    def _forget(self, folder: Path) -> None:
        with suppress(OSError):
            for index in folder.glob(f"{self._source.stem}.{self._function.__qualname__}-*.nbi"):
                index.unlink()


def _numbas_cache(function: Callable[..., Any], folder: Path) -> Any:
    """Return numba's cache of `function` in `folder`, which is not touched before a save."""
    from numba.core.caching import CompileResultCacheImpl, FunctionCache

    # The second kind of place is the one beside the source; its name differs between versions.
    class Locator(CompileResultCacheImpl._locator_classes[1]):  # type: ignore[misc]
        @classmethod
        def from_function(cls, function: Callable[..., Any], file: str) -> Any:
            return cls(function, file) if Path(file).exists() else None

        def get_cache_path(self) -> str:
            return str(folder)

        def ensure_cache_path(self) -> None:
            folder.mkdir(parents=True, exist_ok=True)

    storage = type("Storage", (CompileResultCacheImpl,), {"_locator_classes": [Locator]})
    return type("Cache", (FunctionCache,), {"_impl_class": storage})(function)


def _folders(source: Path) -> list[Path]:
    """Return where the kernels of a module are kept, and the user's own folder as a fallback.

    These are the places that numba would choose.
    """
    package = source.absolute().parent
    name = f"{package.name}_{hashlib.sha1(os.fsencode(package), usedforsecurity=False).hexdigest()}"
    home = Path(os.path.expanduser("~"))  # noqa: PTH111 (Path.home raises if there is none)
    if sys.platform == "win32":
        own = Path(os.environ.get("LOCALAPPDATA") or home / "AppData/Local") / "numba/Cache"
    elif sys.platform == "darwin":
        own = home / "Library/Caches/numba"
    else:
        own = Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache") / "numba"
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    first = Path(chosen).absolute() / name if chosen else package / "__pycache__"
    return [first, own / name] if own.is_absolute() else [first]


def _sources() -> list[Path]:
    return [path for path in _PACKAGE.rglob("*.py") if b"\n@kernel" in path.read_bytes()]


def _indexes(source: Path) -> list[Path]:
    return [index for folder in _folders(source) for index in folder.glob(f"{source.stem}.*.nbi")]

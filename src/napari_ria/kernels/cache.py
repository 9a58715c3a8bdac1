"""The compiled kernels on disk. Importing this does not import numba.

A kernel holds the code of its helpers and the values of its constants, but numba checks only the
kernel's own file. So each cached file's name has a digest of every source that can be in it.
"""

import hashlib
import logging
import os
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

_PACKAGE = Path(__file__).parents[1]
# Parsing the modules instead would slow every start. The package's own imports are all relative.
_IMPORT = re.compile(r"^ *from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_PYTHON = f"py{sys.version_info.major}{sys.version_info.minor}{getattr(sys, 'abiflags', '')}"
_warned: set[Path | None] = set()


def is_compiled(package: Path = _PACKAGE) -> bool:
    """Tell whether the cache on disk holds kernels of today's code for each module that has any."""
    try:
        return all(
            any(
                any(folder.glob(f"{source.stem}.*-{_digest(source)}.{_PYTHON}.nbi"))
                for folder in _folders(source)
            )
            for source in package.rglob("*.py")
            if b"\n@kernel" in source.read_bytes()
        )
    except OSError:
        return False


def keep_on_disk(kernel: Any) -> Any:
    """Give a function under `numba.njit` a cache whose faults never stop a run, and return it.

    numba's own `cache=True` raises at a full disk or a damaged file, and does not read a folder
    that it cannot write to.
    """
    # With NUMBA_DISABLE_JIT it is a plain function. Without its source, no cache can be checked.
    if hasattr(kernel, "py_func"):
        with suppress(OSError):
            kernel._cache = _Cache(kernel.py_func)
    return kernel


class _Cache:
    """What a numba dispatcher needs of a cache, over each of the function's `_folders`."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._source = function, Path(function.__code__.co_filename)
        # Taken on import, since an upgrade may replace the files under a running program.
        self._digest = _digest(self._source)
        self._folders = _folders(self._source)
        self.cache_path = str(self._folders[0])

    def load_overload(self, signature: Any, context: Any) -> Any:
        for folder in self._folders:
            try:
                if (compiled := self._in(folder).load_overload(signature, context)) is not None:
                    return compiled
            except OSError:
                continue
            except Exception:  # Unpickling a damaged file can raise anything.
                self._forget(folder)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        faults, kept = [], None
        for folder in self._folders:
            try:
                # Not through save_overload, which on Windows hides that access was denied.
                self._in(folder)._save_overload(signature, compiled)
            except Exception as error:
                faults.append(f"{folder} ({getattr(error, 'strerror', None) or error})")
                # The index is written first, and would now point to code that is missing or old.
                self._forget(folder)
            else:
                kept = folder.parent
                self._remove_outdated(folder)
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
        for folder in self._folders:
            self._forget(folder)

    def _forget(self, folder: Path) -> None:
        with suppress(OSError):
            for index in folder.glob(f"{self._source.stem}.{self._function.__qualname__}-*.nbi"):
                index.unlink()

    def _remove_outdated(self, folder: Path) -> None:
        """Remove the kernels of this module's earlier code, and those of modules that are gone."""
        for file in folder.glob(f"*.{_PYTHON}.*nb[ic]"):
            module = self._source.with_stem(file.name.partition(".")[0])
            with suppress(OSError):
                if not module.exists() or (
                    module == self._source and self._digest not in file.name
                ):
                    file.unlink()

    def _in(self, folder: Path) -> Any:
        """Return numba's cache of the function in `folder`, which is not touched before a save."""
        from numba.core.caching import CompileResultCacheImpl, FunctionCache

        digest = self._digest

        # The second kind of place is the one beside the source; its name differs between versions.
        class Locator(CompileResultCacheImpl._locator_classes[1]):  # type: ignore[misc]
            @classmethod
            def from_function(cls, function: Callable[..., Any], file: str) -> Any:
                return cls(function, file)

            def get_cache_path(self) -> str:
                return str(folder)

            def ensure_cache_path(self) -> None:
                folder.mkdir(parents=True, exist_ok=True)

            def get_source_stamp(self) -> str:
                return digest

            def get_disambiguator(self) -> str:
                return f"{super().get_disambiguator()}-{digest}"

        storage = type("Storage", (CompileResultCacheImpl,), {"_locator_classes": [Locator]})
        return type("Cache", (FunctionCache,), {"_impl_class": storage})(self._function)


@cache
def _digest(source: Path) -> str:
    """Return a digest of numba's version, a module, and all that it imports from its package."""
    modules = [source]
    for module in modules:
        modules += [imported for imported in _read(module)[1] if imported not in modules]
    contents = b"".join(_read(module)[0] for module in modules)
    return hashlib.sha256(_numba_version().encode() + contents).hexdigest()[:16]


@cache
def _read(source: Path) -> tuple[bytes, list[Path]]:
    """Return a digest of one module, and the modules of its package that it imports."""
    text, paths = source.read_text("utf-8"), []
    for dots, module, names in _IMPORT.findall(text):
        path = source.parents[len(dots) - 1].joinpath(*module.split("."))
        # An imported name may be a module itself.
        paths += [path, *(path / name for name in re.findall(r"\w+", names))]
    files = (file for path in paths for file in (path.with_suffix(".py"), path / "__init__.py"))
    return hashlib.sha256(text.encode()).digest(), list(dict.fromkeys(filter(Path.is_file, files)))


@cache
def _numba_version() -> str:
    return version("numba")


def _folders(source: Path) -> list[Path]:
    """Return where the kernels of a module are kept, and the user's own folder as a fallback."""
    package = source.absolute().parent
    name = f"{package.name}_{hashlib.sha1(os.fsencode(package), usedforsecurity=False).hexdigest()}"
    own = user_cache_path("napari-ria", appauthor=False)
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    first = Path(chosen).absolute() / name if chosen else package / "__pycache__"
    return [first, own / name] if own.is_absolute() else [first]

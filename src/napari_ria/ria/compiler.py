"""Compiling the kernels meanwhile, in a process of its own. Importing this does not import numba.

A thread that is compiling cannot be interrupted, starves the others of the interpreter lock, and
can crash Python if that quits meanwhile. A child process fills the same cache and can be killed.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ..kernels.cache import is_compiled

_COMMAND = "from napari_ria.ria.compiling import compile_kernels; compile_kernels()"
_running: list["subprocess.Popen[bytes]"] = []


@contextmanager
def compiling_meanwhile() -> Iterator["subprocess.Popen[bytes] | None"]:
    """Give the process that compiles until the context ends; None if the kernels are on disk."""
    if is_compiled():
        yield None
        return
    with subprocess.Popen(
        # -P: files in the user's working folder must not shadow the modules imported.
        [sys.executable, "-P", "-c", _COMMAND],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    ) as child:
        _running.append(child)
        try:
            yield child
        finally:
            _running.remove(child)
            child.kill()


def compilers() -> list["subprocess.Popen[bytes]"]:
    """Return the processes that are still compiling for this one."""
    return [child for child in _running if child.poll() is None]

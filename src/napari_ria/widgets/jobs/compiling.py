"""Compiling the kernels where it can be stopped: in a process of its own.

A thread that is compiling cannot be interrupted, starves the GUI of the interpreter lock, and can
crash Python if napari quits meanwhile. A child process fills the same disk cache and can be killed.
"""

import subprocess
import sys
import threading
from contextlib import suppress

from .job import Job

_COMMAND = "from napari_ria.ria.compiling import compile_kernels; compile_kernels()"
_POLL_SECONDS = 0.05
_one_at_a_time = threading.Lock()
_finished = threading.Event()


def ensure_compiled(job: Job) -> None:
    """Return once the kernels are on disk; call it in a job before its first use of them."""
    from ...kernels.cache import is_compiled

    if _finished.is_set() or is_compiled():
        # Looking again would read every source file for each preview.
        _finished.set()
        return
    step = job.message
    job.say("Compiling for this computer. This happens once, and takes up to half a minute…")
    while not _one_at_a_time.acquire(timeout=_POLL_SECONDS):
        job.check()
    try:
        if not _finished.is_set():
            _compile_in_child(job)
            # If the child failed, the job compiles in this process and reports the cause itself.
            _finished.set()
    finally:
        _one_at_a_time.release()
    job.say(step)


def _compile_in_child(job: Job) -> None:
    with (
        suppress(OSError),
        subprocess.Popen(
            # -P: files in the user's working folder must not shadow the modules imported.
            [sys.executable, "-P", "-c", _COMMAND],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        ) as child,
    ):
        try:
            while child.poll() is None:
                job.check()
                with suppress(subprocess.TimeoutExpired):
                    child.wait(_POLL_SECONDS)
        finally:
            child.kill()

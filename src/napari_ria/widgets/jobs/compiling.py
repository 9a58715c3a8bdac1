"""Compiling the kernels where it can be stopped: in a process of its own.

A thread that is compiling cannot be interrupted, starves the GUI of the interpreter lock, and can
crash Python if napari quits meanwhile. A child process fills the same disk cache and can be killed.
"""

import subprocess
import sys
import time
from functools import cache

from .job import Job

_COMMAND = "from napari_ria.ria.compiling import compile_kernels; compile_kernels()"
_POLL_SECONDS = 0.05


@cache
def start_compiling() -> Job:
    """Begin to compile in the background, once in this process, unless the kernels are on disk."""
    job = Job(_compile)
    job.thread.start()
    return job


def ensure_compiled(job: Job) -> None:
    """Return once the kernels are on disk; call it in a job before its first use of them.

    If the child failed, the job compiles in this process and reports the cause itself.
    """
    step, compiling = job.message, start_compiling()
    while compiling.thread.is_alive():
        job.say(compiling.message or step)
        compiling.thread.join(_POLL_SECONDS)
    job.say(step)


def _compile(job: Job) -> None:
    # numba takes a second to load, so the GUI thread must not import it.
    from ...kernels.cache import is_compiled

    if is_compiled():
        return
    job.say("Compiling for this computer. This happens once, and takes up to half a minute…")
    with subprocess.Popen(
        # -P: files in the user's working folder must not shadow the modules imported.
        [sys.executable, "-P", "-c", _COMMAND],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    ) as child:
        try:
            while child.poll() is None:
                job.check()
                time.sleep(_POLL_SECONDS)
        finally:
            child.kill()

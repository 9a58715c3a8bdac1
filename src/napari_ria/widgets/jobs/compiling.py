"""A job that compiles the kernels while the user chooses."""

import time
from functools import cache

from ...ria.compiler import compiling_meanwhile
from .job import Job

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
    with compiling_meanwhile() as child:
        if child is None:
            return
        job.say("Compiling for this computer. This happens once, and takes up to half a minute…")
        while child.poll() is None:
            job.check()
            time.sleep(_POLL_SECONDS)

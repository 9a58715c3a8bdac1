"""A function on a daemon thread, which reports its progress and can be cancelled."""

import atexit
import threading
import time
import weakref
from collections.abc import Callable

# How long quitting waits for cancelled jobs to leave compiled code.
_EXIT_SECONDS = 1.0


class Cancelled(Exception):
    """Raised inside a job's function to unwind it."""


class Job:
    """What a running function knows of its run; `progress` suits the API's `progress=`."""

    def __init__(self, work: Callable[["Job"], object]) -> None:
        self.fraction: float | None = None
        self.message = ""
        self.cancelled = False
        self._part = (0, 1)
        self.result: object = None
        self.error: BaseException | None = None
        self.thread = threading.Thread(target=self._run, args=(work,), daemon=True)
        _jobs.add(self)

    def check(self) -> None:
        """Raise `Cancelled` if the result is no longer wanted."""
        if self.cancelled:
            raise Cancelled

    def progress(self, fraction: float) -> None:
        """Report the share of the work that is done, and stop here if cancelled."""
        self.check()
        index, count = self._part
        self.fraction = (index + fraction) / count

    def begin_part(self, index: int, count: int) -> None:
        """Take the reports that follow to be about one of several equal parts."""
        self._part = (index, count)

    def say(self, message: str) -> None:
        """Name the step that begins, whose length is unknown until `progress` is called."""
        self.check()
        index, count = self._part
        self.message, self.fraction = message, index / count or None

    def _run(self, work: Callable[["Job"], object]) -> None:
        try:
            self.result = work(self)
        except BaseException as error:
            self.error = error


_jobs: weakref.WeakSet[Job] = weakref.WeakSet()


@atexit.register
def stop_jobs(seconds: float = _EXIT_SECONDS) -> None:
    """Cancel every job, and wait at most `seconds` for their threads to end."""
    jobs = list(_jobs)
    for job in jobs:
        job.cancelled = True
    deadline = time.monotonic() + seconds
    for job in jobs:
        job.thread.join(max(deadline - time.monotonic(), 0))

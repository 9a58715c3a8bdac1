"""Running one job at a time off the GUI thread, with progress and cancellation.

napari's own workers live in Qt's thread pool, which holds up quitting until they end, and can stop
only a generator. A job here is a plain function on a daemon thread. It never touches Qt: the GUI
polls it, so a job may safely outlive its widget.
"""

import atexit
import threading
import time
import weakref
from collections.abc import Callable
from typing import Any

from psygnal import Signal
from qtpy.QtCore import QObject, QTimer

# Short enough to feel immediate, long enough to cost nothing.
_POLL_MS = 20
# How long quitting waits for cancelled jobs to leave compiled code.
_EXIT_SECONDS = 1.0


class Cancelled(Exception):
    """Raised inside a job's function to unwind it."""


class Job:
    """What a running function knows of its run; `progress` suits the API's `progress=`."""

    def __init__(self, work: Callable[["Job"], Any]) -> None:
        self.fraction: float | None = None
        self.message = ""
        self.cancelled = False
        self.result: Any = None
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
        self.fraction = fraction

    def say(self, message: str) -> None:
        """Name the step that begins, whose length is unknown until `progress` is called."""
        self.check()
        self.message, self.fraction = message, None

    def _run(self, work: Callable[["Job"], Any]) -> None:
        try:
            self.result = work(self)
        except BaseException as error:
            self.error = error


_jobs: weakref.WeakSet[Job] = weakref.WeakSet()


class Worker:
    """Runs one job at a time, and calls back on the GUI thread unless the job was cancelled."""

    #: Emitted when a job starts or ends, and while it runs.
    changed = Signal()

    def __init__(self, parent: QObject) -> None:
        self.job: Job | None = None
        self._callbacks: tuple[Callable[[Any], None], Callable[[BaseException], None]] | None = None
        self._timer = QTimer(parent)
        self._timer.setInterval(_POLL_MS)
        self._timer.timeout.connect(self._poll)

    @property
    def busy(self) -> bool:
        """Whether a job is under way."""
        return self.job is not None

    def start(
        self,
        work: Callable[[Job], Any],
        done: Callable[[Any], None],
        failed: Callable[[BaseException], None],
    ) -> None:
        """Run `work` in place of any current job; an error in `done` also goes to `failed`."""
        if self.job is not None:
            self.job.cancelled = True
        self.job, self._callbacks = Job(work), (done, failed)
        self.job.thread.start()
        self._timer.start()
        self.changed.emit()

    def cancel(self) -> None:
        """Drop the current job at once; its thread ends at its next report."""
        if self.job is not None:
            self.job.cancelled = True
            self._release()
            self.changed.emit()

    def _release(self) -> None:
        self._timer.stop()
        self.job = self._callbacks = None

    def _poll(self) -> None:
        job, callbacks = self.job, self._callbacks
        if job is not None and callbacks is not None and not job.thread.is_alive():
            self._release()
            done, failed = callbacks
            try:
                if job.error is None:
                    done(job.result)
            except Exception as error:
                job.error = error
            if job.error is not None:
                failed(job.error)
        self.changed.emit()


@atexit.register
def stop_jobs(seconds: float = _EXIT_SECONDS) -> None:
    """Cancel every job, and wait at most `seconds` for their threads to end."""
    jobs = list(_jobs)
    for job in jobs:
        job.cancelled = True
    deadline = time.monotonic() + seconds
    for job in jobs:
        job.thread.join(max(deadline - time.monotonic(), 0))

"""Running one job at a time off the GUI thread, with progress and cancellation.

napari's own workers live in Qt's thread pool, which holds up quitting until they end, and can stop
only a generator. A job here is a plain function on a daemon thread. It never touches Qt: the GUI
polls it, so a job may safely outlive its widget.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from psygnal import Signal
from qtpy.QtCore import QObject, QTimer

from ..jobs.job import Job

# Short enough to feel immediate, long enough to cost nothing.
_POLL_MS = 20

Value = TypeVar("Value")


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
        work: Callable[[Job], Value],
        done: Callable[[Value], None],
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

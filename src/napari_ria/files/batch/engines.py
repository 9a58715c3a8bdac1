"""Where a batch is computed: in this process, or on a dask.distributed cluster."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...progress import Progress

_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.05
# Each file under way holds its pixels and its result in this process.
_MOST_FILES_AT_ONCE = 16
_LOST = "the scheduler was lost, or cancelled the work; run the batch again"


class Engine:
    """Computes in this process, and calls `step` with the fraction done, which raises to cancel."""

    #: The kernels use every core, so files and chunks go one by one.
    files_at_once = 1

    def call(self, function: Callable[..., Any], *arguments: Any, step: Progress) -> Any:
        """Return the value of `function`, which takes a `progress` keyword."""
        return function(*arguments, progress=step)

    def store(self, lazy: Any, target: Any, step: Progress) -> None:
        """Compute a dask array into `target`, holding only a few chunks at a time."""
        lazy.store(_Counted(target, step), lock=False, scheduler="synchronous")


class Cluster(Engine):
    """Workers compute and this process writes, so a lost worker leaves nothing half done."""

    def __init__(self, client: Any) -> None:
        self._client = client
        # Twice the workers, so that none waits while a result is written.
        self.files_at_once = min(2 * max(len(client.nthreads()), 1), _MOST_FILES_AT_ONCE)

    def call(self, function: Callable[..., Any], *arguments: Any, step: Progress) -> Any:
        future = self._client.submit(function, *arguments, pure=False)
        try:
            self._wait(future.done, step)
            return _result(future)
        finally:
            future.release()

    def store(self, lazy: Any, target: Any, step: Progress) -> None:
        from dask.array.core import slices_from_chunks
        from distributed import as_completed

        counted = _Counted(target, step)
        futures = self._client.compute(list(lazy.to_delayed().ravel()))
        places = dict(zip(futures, slices_from_chunks(lazy.chunks), strict=True))
        try:
            arrivals = as_completed(futures, loop=self._client.loop)
            for _ in futures:
                self._wait(arrivals.has_ready, step)
                future = next(arrivals)
                counted[places[future]] = _result(future)
                future.release()
        finally:
            for future in futures:
                future.release()

    def _wait(self, is_ready: Callable[[], bool], step: Progress) -> None:
        while not is_ready():
            step(0.0)
            if self._client.status == "closed":
                raise ConnectionError(_LOST)
            time.sleep(_POLL_SECONDS)


def _result(future: Any) -> Any:
    try:
        return future.result()
    except CancelledError:
        raise ConnectionError(_LOST) from None


class _Counted:
    def __init__(self, target: Any, step: Progress) -> None:
        self._target, self._step, self._written = target, step, 0

    def __setitem__(self, window: Any, values: Any) -> None:
        self._target[window] = values
        self._written += values.size
        self._step(self._written / float(np.prod(self._target.shape, dtype=float)))


@contextmanager
def open_engine(scheduler: str | None) -> Iterator[Engine]:
    """Yield the cluster at this address, or this process for None."""
    if scheduler is None:
        yield Engine()
        return
    try:
        import dask
        from distributed import Client
    except ImportError:
        raise ValueError(
            'a scheduler needs dask.distributed: python -m pip install "dask[distributed]"'
        ) from None
    if not scheduler.strip():
        raise ValueError("scheduler must be an address such as tcp://HOST:8786, but it is empty")
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise ConnectionError(f"no dask scheduler answers at {scheduler}: {error}") from None
    # Small images travel inside their task: scattered data could not be made again if lost.
    with client, dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 GB"}):
        yield Cluster(client)

"""Where a batch is computed: in this process, or on a dask.distributed cluster."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...progress import Progress
from ...slices import Region
from ..scratch import Writable

if TYPE_CHECKING:
    import dask.array as da

_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.05
# Each file under way holds its pixels and its result in this process.
_MOST_FILES_AT_ONCE = 16

Value = TypeVar("Value")


class Engine:
    """Computes in this process, and calls `step` with the fraction done, which raises to cancel."""

    #: The kernels use every core, so files and chunks go one by one.
    files_at_once = 1

    def call(self, work: Callable[[Progress | None], Value], step: Progress) -> Value:
        """Return the value of `work`."""
        return work(step)

    def store(self, lazy: "da.Array", target: Writable, step: Progress) -> None:
        """Compute a dask array into `target`, holding only a few chunks at a time."""
        lazy.store(_Counted(target, step), lock=False, scheduler="synchronous")


class Cluster(Engine):
    """Workers compute and this process writes, so a lost worker leaves nothing half done."""

    def __init__(self, client: Any) -> None:
        self._client = client
        # Twice the workers, so that none waits while a result is written.
        self.files_at_once = min(2 * max(len(client.nthreads()), 1), _MOST_FILES_AT_ONCE)

    def call(self, work: Callable[[Progress | None], Value], step: Progress) -> Value:
        values: list[Value] = []
        future = self._client.submit(work, None, pure=False)
        self._gather({future: values.append}, step)
        return values[0]

    def store(self, lazy: "da.Array", target: Writable, step: Progress) -> None:
        from dask.array.core import slices_from_chunks

        futures = self._client.compute(list(lazy.to_delayed().ravel()))
        places = zip(futures, slices_from_chunks(lazy.chunks), strict=True)
        counted = _Counted(target, step)
        self._gather({future: partial(counted.__setitem__, at) for future, at in places}, step)

    def _gather(self, takers: Mapping[Any, Callable[[Any], object]], step: Progress) -> None:
        """Hand the value of each future to its taker as soon as it is there."""
        from distributed import as_completed

        arrivals = as_completed(takers, loop=self._client.loop)
        try:
            for _ in takers:
                while not arrivals.has_ready():
                    step(0.0)
                    if self._client.status == "closed":
                        raise CancelledError
                    time.sleep(_POLL_SECONDS)
                takers[future := next(arrivals)](future.result())
                future.release()
        except CancelledError:
            raise ConnectionError(
                "the scheduler was lost, or cancelled the work; run the batch again"
            ) from None
        finally:
            for future in takers:
                future.release()


class _Counted:
    def __init__(self, target: Writable, step: Progress) -> None:
        self._target, self._step, self._written = target, step, 0

    def __setitem__(self, window: Region, values: NDArray[np.generic]) -> None:
        self._target[window] = values
        self._written += values.size
        self._step(self._written / math.prod(self._target.shape))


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

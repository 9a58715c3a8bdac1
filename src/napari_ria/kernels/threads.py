"""Running kernels on all cores.

The kernels release the GIL and run on an ordinary thread pool. numba's own parallel loops are not
used, because its fallback threading layer aborts when two Python threads enter it at once, as
napari and dask do.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar, cast

Item = TypeVar("Item")
Result = TypeVar("Result")

# A strip of fewer pixels takes less time than waking a thread does.
_STRIP_PIXELS = 2**16

_THREAD = threading.local()
_BLAS_LOCK = threading.Lock()
# For each caller of `one_blas_thread`: its thread, and what gives BLAS its threads back.
_BLAS_CALLERS: list[tuple[int, Any]] = []


def in_parallel(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Return ``work(item)`` for each item, in order. A nested call runs on its own thread.

    Callers split their work in a way that ignores the number of threads, so the bits of a result
    do not depend on it.
    """
    items = list(items)
    if len(items) < 2 or getattr(_THREAD, "is_working", False):
        return list(map(work, items))
    # The caller works too, and all take from one queue: waking a thread for each item costs as much
    # as a small item does.
    queue = deque(enumerate(items))
    results: dict[int, Result] = {}

    def drain() -> None:
        _THREAD.is_working = True
        try:
            while taken := _next_of(queue):
                results[taken[0]] = work(taken[1])
        finally:
            _THREAD.is_working = False
            queue.clear()

    helpers = [_pool().submit(drain) for _ in range(min(len(items), thread_count()) - 1)]
    try:
        drain()
    finally:
        # A helper that has not started is busy with another caller's items.
        started = [helper for helper in helpers if not helper.cancel()]
        wait(started)
    for helper in started:
        helper.result()
    return [results[index] for index in range(len(items))]


def by_rows(work: Callable[[int, int], object], height: int, rows: int) -> None:
    """Call ``work(first, stop)`` for strips of this many `rows`, in parallel."""
    in_parallel(lambda top: work(top, min(top + rows, height)), range(0, height, rows))


def _next_of(queue: deque[Item]) -> Item | None:
    try:
        return queue.popleft()
    except IndexError:
        return None


def at_once(first: Callable[[], Item], second: Callable[[], Result]) -> tuple[Item, Result]:
    """Return the results of two functions, which run side by side."""
    one, other = in_parallel(lambda work: work(), (first, second))
    return cast(Item, one), cast(Result, other)


def in_strips(work: Callable[[int, int], Result], shape: tuple[int, ...]) -> list[Result]:
    """Return ``work(first, stop)`` for strips of the rows of planes (plane, y, x), in parallel."""
    depth, height, width = shape
    # Strips read some rows beyond their own, so they must not be thin.
    count = max(min(depth * height * width // _STRIP_PIXELS, height // 128), 1)
    return in_parallel(lambda n: work(height * n // count, height * (n + 1) // count), range(count))


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread until the last caller, from whichever thread, has left.

    Its threads gain nothing on our small matrices, and while they wait for more work they spin on
    the cores that the kernels need. Their number could also change the last bits of a result.
    """
    with _BLAS_LOCK:
        if _BLAS_CALLERS:
            limit = _BLAS_CALLERS[0][1]
        else:
            limit = _blas().limit(limits=1)
            _hand_over_blas()
        _BLAS_CALLERS.append(caller := (threading.get_ident(), limit))
    try:
        yield
    finally:
        _leave_blas(caller)


def _leave_blas(caller: tuple[int, Any]) -> None:
    with _BLAS_LOCK:
        _BLAS_CALLERS.remove(caller)
        if not _BLAS_CALLERS:
            caller[1].restore_original_limits()
            _hand_over_blas()


def _hand_over_blas() -> None:
    """threadpoolctl lets only one thread limit OpenBLAS, until that has left a `with` block."""
    with _blas().limit():
        pass


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@cache
def thread_count() -> int:
    """Return how many threads work at once."""
    import numba

    return int(numba.config.NUMBA_NUM_THREADS)


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(thread_count() - 1, 1), "napari-ria")


def hold_across_fork(lock: Any) -> None:
    """Let a fork wait until `lock` is free: no thread of the child could ever release it."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
        )


def _forget_other_threads() -> None:
    """A forked child inherits the pool and the callers of BLAS, but none of their threads."""
    _pool.cache_clear()
    for caller in [one for one in _BLAS_CALLERS if one[0] != threading.get_ident()]:
        _leave_blas(caller)


hold_across_fork(_BLAS_LOCK)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)

"""Running kernels on all cores.

The kernels release the GIL and run on an ordinary thread pool. numba's own parallel loops are not
used, because its fallback threading layer aborts when two Python threads enter it at once, as
napari and dask do.
"""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def in_parallel(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Return ``work(item)`` for each item, in order. `work` must not call this function.

    Callers split their work in a way that ignores the number of threads, so the bits of a result
    do not depend on it.
    """
    items = list(items)
    return list(_pool().map(work, items) if len(items) > 1 else map(work, items))


@cache
def _pool() -> ThreadPoolExecutor:
    import numba

    return ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS, thread_name_prefix="napari-ria")


if hasattr(os, "register_at_fork"):
    # A forked child inherits the pool but none of its threads.
    os.register_at_fork(after_in_child=_pool.cache_clear)

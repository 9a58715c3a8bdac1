"""Measuring the time and the memory that a call takes."""

import ctypes
import gc
import platform
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import psutil

_SAMPLE_SECONDS = 0.002


@dataclass(frozen=True)
class Cost:
    """A call's wall time, and the most resident memory that it added."""

    seconds: float
    megabytes: float


def seconds_of(call: Callable[[], object]) -> float:
    """Return the wall time of `call`."""
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def metered(call: Callable[[], Any], processes: Sequence[int] = ()) -> tuple[Any, Cost]:
    """Return the value of `call` and its cost: in this process, or summed over `processes`.

    Resident memory is sampled, because tracemalloc does not see what compiled libraries allocate.
    """
    watched = [psutil.Process(pid) for pid in processes] or [psutil.Process()]

    def resident() -> int:
        return sum(process.memory_info().rss for process in watched)

    def watch() -> None:
        while not done.wait(_SAMPLE_SECONDS):
            samples.append(resident())

    release_memory()
    samples, done = [resident()], threading.Event()
    watcher = threading.Thread(target=watch)
    watcher.start()
    start = time.perf_counter()
    try:
        value = call()
        seconds = time.perf_counter() - start
    finally:
        done.set()
        watcher.join()
    return value, Cost(seconds, (max(*samples, resident()) - samples[0]) / 1e6)


def release_memory() -> None:
    """Hand freed memory back to the system, or the next call would reuse it unseen."""
    gc.collect()
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)

"""A process that forks while another thread denoises, as multiprocessing does on Linux."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
import os, signal, sys, threading, time
import numpy as np
import threadpoolctl
from numba.core.compiler_lock import global_compiler_lock
from napari_ria import denoise

image = np.random.default_rng(0).normal(100, 5, (48, 48))
busy, forked = threading.Event(), threading.Event()


def pause(seconds):
    if threading.current_thread() is not threading.main_thread() and not busy.is_set():
        busy.set()
        forked.wait(seconds)


def reading():
    class OnDisk:
        shape, dtype, ndim, chunks = image.shape, image.dtype, 2, image.shape

        def __getitem__(self, region):
            pause(None)
            return image[region]

    denoise(OnDisk(), region=np.s_[:, :])


def compiling():
    with global_compiler_lock:
        pause(1)


def limiting_blas():
    select = threadpoolctl.ThreadpoolController.select
    threadpoolctl.ThreadpoolController.select = lambda *a, **k: pause(1) or select(*a, **k)
    denoise(image)


def blas_threads():
    return [library["num_threads"] for library in threadpoolctl.threadpool_info()]


threadpoolctl.threadpool_limits(2)
before = blas_threads()
threading.Thread(target=globals()[sys.argv[1]]).start()
assert busy.wait(300)
if child := os.fork():
    forked.set()
    sys.exit(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
signal.alarm(300)
print(denoise(image).std() < image.std() / 2, blas_threads() == before, flush=True)
os._exit(0)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system does not fork")
@pytest.mark.parametrize("other_thread", ["reading", "compiling", "limiting_blas"])
def test_a_forked_child_denoises_whatever_another_thread_was_doing(other_thread):
    output = subprocess.check_output([sys.executable, "-c", PROGRAM, other_thread], text=True)
    assert output.split() == ["True", "True"]

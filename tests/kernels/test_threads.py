import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_limits

from napari_ria.kernels import threads
from napari_ria.kernels.threads import in_parallel, in_strips


def test_a_nested_call_runs_on_its_callers_thread():
    def outer(_):
        return set(in_parallel(lambda _: threading.get_ident(), range(3))) == {
            threading.get_ident()
        }

    assert all(in_parallel(outer, range(200)))


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 3, 10**6), (1, 1001, 777), (9, 300, 300)])
def test_strips_hold_each_row_once(shape):
    assert [y for strip in in_strips(range, shape) for y in strip] == list(range(shape[1]))


def blas_threads():
    return {info["num_threads"] for info in threads._blas().info()}


def test_blas_gets_its_threads_back_when_the_last_caller_leaves():
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        first, second = threads.one_blas_thread(), threads.one_blas_thread()
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None)
        assert blas_threads() <= {1}
        second.__exit__(None, None, None)
        assert blas_threads() == before


def test_blas_is_held_in_whichever_thread_comes_first_or_leaves_last():
    before = blas_threads()
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        for opener, closer in [(one, other), (other, one), (one, one), (other, other)]:
            first, second = threads.one_blas_thread(), threads.one_blas_thread()
            opener.submit(first.__enter__).result()
            closer.submit(second.__enter__).result()
            opener.submit(first.__exit__, None, None, None).result()
            assert blas_threads() <= {1}
            closer.submit(second.__exit__, None, None, None).result()
            assert blas_threads() == before


@pytest.mark.parametrize("failing", [0, 1, 7])
def test_an_error_reaches_the_caller_after_all_threads_have_stopped(failing):
    running = set()

    def work(item):
        if item == failing:
            raise KeyError(item)
        running.add(item)
        time.sleep(0.002)
        running.remove(item)

    with pytest.raises(KeyError):
        in_parallel(work, range(20))
    assert not running
    assert in_parallel(abs, range(-20, 0)) == list(range(20, 0, -1))


def test_callers_on_many_threads_get_their_own_results():
    with ThreadPoolExecutor(6) as pool:
        found = list(pool.map(lambda n: in_parallel(lambda m: n * m, range(50)), range(60)))
    assert found == [[n * m for m in range(50)] for n in range(60)]

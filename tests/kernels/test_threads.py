import threading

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


def test_blas_gets_its_threads_back_when_the_last_caller_leaves():
    def counts():
        return {info["num_threads"] for info in threads._blas().info()}

    with threadpool_limits(2, "blas"):
        before = counts()
        first, second = threads.one_blas_thread(), threads.one_blas_thread()
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None)
        assert counts() <= {1}
        second.__exit__(None, None, None)
        assert counts() == before

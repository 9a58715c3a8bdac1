import threading

import pytest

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

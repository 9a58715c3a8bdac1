import numpy as np

from napari_ria.kernels.memory import recycled


def test_recycled_memory_is_lent_again_only_when_no_view_of_it_is_left():
    held = [recycled(300, 16) for _ in range(20)]
    view, address = held[0][1:].T, held[0].ctypes.data
    del held[0]
    other = recycled(300, 16)
    assert not np.shares_memory(other, view)
    del view
    assert recycled(300, 16).ctypes.data == address
    assert address % 64 == 0

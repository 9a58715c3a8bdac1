import numpy as np
import pytest

from napari_ria.kernels.matrices import multiply, recycled


@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("add", [False, True])
def test_multiply_is_a_matrix_product(transpose, add):
    rng = np.random.default_rng(0)
    left, right, out = (rng.random(s, np.float32) for s in [(24, 19), (19, 48), (24, 48)])
    expected = left @ right + add * out
    multiply(left.T.copy() if transpose else left, transpose, right, out, add)
    np.testing.assert_allclose(out, expected, rtol=1e-5)


def test_recycled_memory_is_lent_again_only_when_no_view_of_it_is_left():
    held = [recycled(300, 16) for _ in range(20)]
    view, address = held[0][1:].T, held[0].ctypes.data
    del held[0]
    other = recycled(300, 16)
    assert not np.shares_memory(other, view)
    del view
    assert recycled(300, 16).ctypes.data == address
    assert address % 64 == 0

import numpy as np
import pytest

from napari_ria.kernels.matrices import multiply


@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("add", [False, True])
def test_multiply_is_a_matrix_product(transpose, add):
    rng = np.random.default_rng(0)
    left, right, out = (rng.random(s, np.float32) for s in [(24, 19), (19, 48), (24, 48)])
    expected = left @ right + add * out
    multiply(left.T.copy() if transpose else left, transpose, right, out, add)
    np.testing.assert_allclose(out, expected, rtol=1e-5)

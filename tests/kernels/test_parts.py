import numpy as np
import pytest

from napari_ria.kernels.parts import by_pixels, by_planes


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 3, 70_000), (2, 301, 277), (50, 60, 70)])
def test_the_parts_make_up_the_whole(shape):
    values = np.random.default_rng(0).random(shape, np.float32)
    np.testing.assert_array_equal(by_pixels(np.add, values, values[0]), values + values[0])
    np.testing.assert_array_equal(by_planes(np.fliplr, values), np.fliplr(values))

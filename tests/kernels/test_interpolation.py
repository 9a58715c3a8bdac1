import numpy as np
import pytest
from scipy import ndimage

from napari_ria.kernels.interpolation import interpolate


@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 1, 9), (3, 21, 34)])
def test_it_is_scipys_linear_interpolation(shape):
    rng = np.random.default_rng(0)
    planes, places = rng.random(shape), rng.uniform(-5, 40, (2, shape[0], 7, 11))
    expected = [
        ndimage.map_coordinates(plane, at, order=1, mode="nearest")
        for plane, at in zip(planes, places.swapaxes(0, 1), strict=True)
    ]
    np.testing.assert_allclose(interpolate(planes, places), expected, atol=1e-5)


def test_places_that_are_not_finite_stay_within_the_plane():
    places = np.broadcast_to([np.nan, -np.inf, np.inf], (2, 1, 1, 3))
    assert interpolate(np.arange(6.0).reshape(1, 2, 3), places).tolist() == [[[0, 0, 5]]]

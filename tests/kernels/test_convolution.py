import numpy as np
import pytest
from scipy import ndimage

from napari_ria.kernels.convolution import convolve, framed, inside, pack


@pytest.mark.parametrize("size", [1, 3])
@pytest.mark.parametrize(("height", "width"), [(1, 1), (19, 13), (4, 24), (18, 150)])
def test_a_layer_is_a_correlation_and_leaves_its_frame_empty(size, height, width):
    rng = np.random.default_rng(0)
    plane, onto = framed(height, width, 48), framed(height, width, 32)
    inside(plane)[:], inside(onto)[:] = rng.normal(size=(height, width, 48)), 7
    weights, bias = rng.normal(size=(size, size, 48, 32)), rng.normal(size=32).astype("f4")
    expected = bias + np.stack(
        [
            ndimage.correlate(inside(plane), weights[..., out], mode="constant")[..., 24]
            for out in range(32)
        ],
        axis=-1,
    )
    rectified = convolve(plane, pack(weights), bias, rectify=True)
    np.testing.assert_allclose(inside(rectified), expected.clip(0), atol=1e-3)
    assert np.count_nonzero(rectified) == np.count_nonzero(inside(rectified))
    added = convolve(plane, pack(weights), bias, onto=onto)
    np.testing.assert_allclose(inside(added), expected + 7, atol=1e-3)


def test_weights_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="do not fit"):
        convolve(framed(4, 4, 16), pack(np.zeros((3, 3, 32, 16))), np.zeros(16, "f4"))

import numpy as np
import pytest
from scipy import ndimage

from napari_ria.kernels.convolution import (
    add_doubled,
    add_mixed,
    convolve,
    fold,
    halved,
    inside,
    pack,
)

sizes = pytest.mark.parametrize(("height", "width"), [(1, 1), (19, 13), (4, 24), (18, 150)])


def noise(*shape):
    return np.random.default_rng(shape).normal(size=shape).astype(np.float32)


def plane(height, width, channels):
    return fold(noise(channels // 4, 2 * height, 2 * width), height, width)


def folded(values):
    return np.concatenate([values[y::2, x::2] for y, x in np.ndindex(2, 2)], axis=-1)


def assert_holds(framed, expected):
    np.testing.assert_allclose(inside(framed), expected, atol=1e-3)
    assert np.count_nonzero(framed) == np.count_nonzero(inside(framed))


@sizes
def test_folding_fills_up_with_zeros(height, width):
    planes = noise(12, height, width)
    padded = np.pad(planes, [(0, 0), (0, -height % 8), (0, -width % 8)])
    expected = folded(padded.transpose(1, 2, 0))
    assert_holds(fold(planes, *expected.shape[:2]), expected)


@sizes
def test_a_layer_is_a_correlation_and_leaves_its_frame_empty(height, width):
    source, onto = plane(height, width, 48), plane(height, width, 32)
    weights, bias = noise(3, 3, 48, 32), noise(32)
    expected = bias + np.stack(
        [
            ndimage.correlate(inside(source), weights[..., out], mode="constant")[..., 24]
            for out in range(32)
        ],
        axis=-1,
    )
    assert_holds(convolve(source, pack(weights), bias, rectify=True), expected.clip(0))
    expected += inside(onto)
    assert_holds(convolve(source, pack(weights), bias, onto=onto), expected)


@sizes
def test_channels_are_mixed_within_a_size_and_between_sizes(height, width):
    small, large = plane(height, width, 48), plane(2 * height, 2 * width, 32)
    weights, bias = noise(1, 1, 128, 48), noise(48)
    expected = folded(inside(large)) @ weights[0, 0] + bias
    assert_holds(onto := halved(large, pack(weights), bias), expected)
    weights = noise(1, 1, 48, 48)
    expected += inside(small) @ weights[0, 0] + bias
    assert_holds(add_mixed(small, pack(weights), bias, onto), expected)
    weights, bias = noise(1, 1, 48, 128), noise(128)
    expected = folded(inside(large)) + inside(small) @ weights[0, 0] + bias
    add_doubled(small, pack(weights), bias, large)
    np.testing.assert_allclose(folded(inside(large)), expected, atol=1e-3)
    assert np.count_nonzero(large) == np.count_nonzero(inside(large))


def test_weights_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="do not fit"):
        convolve(plane(4, 4, 16), pack(np.zeros((3, 3, 32, 16))), np.zeros(16, "f4"))

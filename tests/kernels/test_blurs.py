import numpy as np
import pytest
from scipy import ndimage

from napari_ria.kernels.blurs import blur, double, gaussian_taps, halve, local_mean, smooth

SHAPES = [(1, 1, 1), (1, 2, 40), (2, 21, 34)]


def planes(shape):
    return np.random.default_rng(0).random(shape, np.float32)


@pytest.mark.parametrize("shape", SHAPES)
def test_blur_is_a_correlation(shape):
    taps = planes(7)
    expected = ndimage.correlate(planes(shape), np.outer(taps, taps)[None], mode="constant")
    np.testing.assert_allclose(blur(planes(shape), taps), expected, rtol=1e-5)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_constant_survives_smoothing_and_resampling(shape):
    flat = np.full(shape, 7, np.float32)
    np.testing.assert_allclose(double(smooth(halve(flat), 2.0), shape), flat, rtol=1e-5)


def test_double_undoes_halve_on_a_slope():
    slope = np.add.outer(np.arange(10), 3 * np.arange(12))[None].astype(np.float32)
    np.testing.assert_allclose(
        double(halve(slope), slope.shape)[0, 1:-1, 1:-1], slope[0, 1:-1, 1:-1]
    )


def test_a_left_out_mean_is_that_of_the_neighbours():
    values, weights = planes((2, 1, 20, 20))
    kernel = np.outer(gaussian_taps(1.0), gaussian_taps(1.0))[None]
    kernel[0, 3, 3] = 0
    sums, counts = (
        ndimage.correlate(a, kernel, mode="constant") for a in (values * weights, weights)
    )
    np.testing.assert_allclose(local_mean(values, weights, 1.0, True), sums / counts, rtol=1e-4)


def test_a_mean_bridges_any_gap():
    values, weights = np.zeros((2, 1, 90, 70), np.float32)
    values[0, :3, :3], weights[0, :3, :3] = 5, 1
    np.testing.assert_allclose(local_mean(values, weights, 0.7), 5, rtol=1e-3)

import numpy as np
import pytest
from scipy import ndimage

from napari_ria.kernels.blurs import blur, double, gaussian_taps, halve, local_mean, smooth

# The last is split into strips.
SHAPES = [(1, 1, 1), (1, 2, 40), (2, 21, 34), (2, 391, 401)]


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


@pytest.mark.parametrize("shape", SHAPES)
def test_halve_takes_means_and_double_interpolates(shape):
    even = np.pad(planes(shape), [(0, 0), (0, shape[1] % 2), (0, shape[2] % 2)], "edge")
    means = even.reshape(shape[0], -1, 2, even.shape[2] // 2, 2).mean(axis=(2, 4))
    np.testing.assert_allclose(halve(planes(shape)), means, rtol=1e-5)
    zoomed = ndimage.zoom(means, (1, 2, 2), order=1, mode="nearest", grid_mode=True)
    np.testing.assert_allclose(double(means, shape), zoomed[:, : shape[1], : shape[2]], atol=1e-6)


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


def plain_local_mean(values, weights, sigma, leave_out=False):
    kernel = np.outer(gaussian_taps(sigma), gaussian_taps(sigma))[None]
    kernel.flat[kernel.size // 2] *= not leave_out
    sums, counts = (
        ndimage.correlate(a, kernel, mode="constant") for a in (values * weights, weights)
    )
    if counts.min() > 0.02:
        return sums / counts
    if max(values.shape[1:]) == 1:
        return values * (weights > 0)
    wide = halve(values * weights) / np.maximum(halve(weights), 1e-20)
    fallback = double(plain_local_mean(wide, halve(weights), max(sigma, 1)), values.shape)
    need = np.maximum(0.002 - counts / 10, 0)
    return (sums + need * fallback) / (counts + need)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("leave_out", [False, True])
@pytest.mark.parametrize("share", [0.0, 0.03, 0.7])
def test_gaps_get_the_mean_of_the_next_scale(shape, leave_out, share):
    values, chances = planes((2, *shape))
    weights = (chances < share).astype(np.float32)
    expected = plain_local_mean(values, weights, 0.8, leave_out)
    np.testing.assert_allclose(local_mean(values, weights, 0.8, leave_out), expected, atol=1e-4)

import numpy as np
import pytest
from scipy import ndimage

from napari_ria.kernels.blurs import blur, double, gaussian_taps, halve, local_mean, smooth
from napari_ria.noise import spikes
from napari_ria.noise.estimation.outliers import median_3x3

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


def test_median_3x3_is_the_median_filter():
    values = planes((2, 21, 34))
    expected = ndimage.median_filter(values, (1, 3, 3), mode="mirror")
    np.testing.assert_array_equal(median_3x3(values), expected)


def plain_spike_height(window):
    """The height of the centre of a 5×5 window if it has the shape of a hot pixel, else 0."""
    distance = np.hypot(*np.mgrid[-2:3, -2:3])
    value, ring = window[2, 2], np.sort(window[(distance > 0) & (distance < 2)])
    high, low, middle = ring[-2], ring[1], (ring[-2] + ring[1]) / 2
    rivals = np.sum(abs(window - middle)[distance > 0] > spikes._RIVAL * (value - middle))
    capped = np.minimum(window, high)
    nearest, background = capped[distance == 1].mean(), capped[distance >= 2].mean()
    is_spike = (
        value - high > spikes._CLEARANCE * (high - low)
        and rivals <= spikes._MOST_RIVALS
        and nearest - background <= spikes._LIFT * (value - background)
    )
    return is_spike * (value - np.minimum(ring, high).mean())


def test_spikes_are_those_of_the_plain_rule():
    values = np.random.default_rng(0).standard_t(1.5, (1, 40, 40)).astype(np.float32)
    heights, _ = spikes.find_spikes(values, np.ones(values.shape, bool), np.zeros_like(values))
    windows = np.lib.stride_tricks.sliding_window_view(values[0], (5, 5)).reshape(-1, 5, 5)
    expected = [plain_spike_height(w) - plain_spike_height(-w) for w in windows]
    assert np.count_nonzero(expected) > 20
    np.testing.assert_allclose(heights[0, 2:-2, 2:-2].ravel(), expected, rtol=1e-4)

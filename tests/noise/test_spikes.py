import numpy as np
from scipy import ndimage

from napari_ria.noise import spikes
from napari_ria.noise.estimation.outliers import median_3x3


def planes(shape):
    return np.random.default_rng(0).random(shape, np.float32)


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


def test_lone_spikes_are_those_of_the_plain_rule(monkeypatch):
    values = np.random.default_rng(0).standard_t(1.5, (1, 40, 40)).astype(np.float32)
    monkeypatch.setattr(spikes, "find_clusters", lambda values, *_: np.zeros_like(values))
    heights, _ = spikes.find_spikes(values, np.ones(values.shape, bool), np.zeros_like(values))
    windows = np.lib.stride_tricks.sliding_window_view(values[0], (5, 5)).reshape(-1, 5, 5)
    expected = [plain_spike_height(w) - plain_spike_height(-w) for w in windows]
    assert np.count_nonzero(expected) > 20
    np.testing.assert_allclose(heights[0, 2:-2, 2:-2].ravel(), expected, rtol=1e-4)

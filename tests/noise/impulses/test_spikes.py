import numpy as np
from scipy import ndimage

from napari_ria.noise.impulses import clusters, spikes
from napari_ria.noise.impulses.random_values import median_3x3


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
    usable, least = np.ones(values.shape, bool), np.zeros_like(values)
    heights, _ = spikes.find_spikes(values, usable, least, steep=-np.inf)
    windows = np.lib.stride_tricks.sliding_window_view(values[0], (5, 5)).reshape(-1, 5, 5)
    expected = [plain_spike_height(w) - plain_spike_height(-w) for w in windows]
    assert np.count_nonzero(expected) > 20
    np.testing.assert_allclose(heights[0, 2:-2, 2:-2].ravel(), expected, rtol=1e-4)


def test_suspects_are_the_pixels_with_few_close_neighbours():
    values, least, chances = planes((3, 2, 19, 45))
    usable = chances < 0.7
    padded = np.pad(
        np.where(usable, values, np.nan), [(0, 0), (2, 2), (2, 2)], constant_values=np.nan
    )
    np.testing.assert_array_equal(clusters.with_gaps(values, usable, 2), padded)
    gaps = np.stack([abs(padded - np.roll(padded, n, axis)) for n in (1, -1) for axis in (1, 2)])
    close, far = (
        test(gaps[..., 2:-2, 2:-2], least).sum(axis=0) for test in (np.less_equal, np.greater)
    )
    suspects = np.empty(values.shape, bool)
    spikes._mark_suspects(padded, least, suspects)
    np.testing.assert_array_equal(suspects, usable & ((close == 0) | (close < np.minimum(far, 2))))


def test_a_cluster_is_found_in_any_lane():
    for x in range(36):
        values = planes((1, 9, 37))
        values[0, 4, x : x + 2] += 100
        found = clusters.find_clusters(values, np.ones(values.shape, bool), np.full_like(values, 5))
        np.testing.assert_array_equal(found != 0, values > 50)

import numpy as np
from scipy.optimize import brentq

from benchmarks.rivals.owf import optimal_weights, owf


def test_removes_gaussian_noise_and_keeps_an_edge():
    clean = np.where(np.arange(40) < 20, 50.0, 150.0) * np.ones((110, 1))
    result = owf(clean + np.random.default_rng(0).normal(0, 15, clean.shape), 15)
    assert np.std(result - clean) < 4
    # A 5×5 mean, which removes as much noise, would leave a step of 20.
    assert (result[:, 20] - result[:, 19]).mean() > 80


def test_bandwidth_solves_its_equation():
    distances = np.append(0, np.random.default_rng(1).uniform(0, 9, 30))
    bandwidth = brentq(lambda a: distances @ np.maximum(a - distances, 0) - 2.0**2, 0, 100)
    expected = np.maximum(bandwidth - distances, 0)
    assert 1 < np.count_nonzero(expected) < len(expected)
    np.testing.assert_allclose(optimal_weights(distances, 2.0), expected / expected.sum())


def test_equal_patches_get_equal_weights():
    np.testing.assert_allclose(optimal_weights(np.zeros(4, np.float32), 1.0), 0.25)

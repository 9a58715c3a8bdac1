import numpy as np
import pytest

from benchmarks.trust import Bars, rank_correlation


def test_blocks_reveal_a_deviation_that_single_pixels_hide():
    rng = np.random.default_rng(0)
    deviation = np.kron(rng.uniform(1, 3, (12, 12)), np.ones((8, 8)))
    error = rng.normal(0, deviation)
    assert rank_correlation(deviation, error) < 0.4
    assert rank_correlation(deviation, error, 8) > 0.9
    assert rank_correlation(abs(error), error) == pytest.approx(1)


def test_true_bars_cover_as_a_normal_distribution_does():
    error = np.random.default_rng(0).normal(0, 3, (200, 200))
    true, small = (Bars(error, np.full(error.shape, size), error) for size in (3, 1.5))
    assert (true.within(1), true.within(2), true.size) == pytest.approx((0.68, 0.95, 1), abs=0.01)
    assert (small.within(2), small.size) == pytest.approx((0.68, 0.5), abs=0.01)

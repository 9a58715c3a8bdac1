import numpy as np
import pytest

from benchmarks.trust import rank_correlation


def test_blocks_reveal_a_deviation_that_single_pixels_hide():
    rng = np.random.default_rng(0)
    deviation = np.kron(rng.uniform(1, 3, (12, 12)), np.ones((8, 8)))
    error = rng.normal(0, deviation)
    assert rank_correlation(deviation, error) < 0.4
    assert rank_correlation(deviation, error, 8) > 0.9
    assert rank_correlation(abs(error), error) == pytest.approx(1)

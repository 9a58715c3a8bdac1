import numpy as np

from benchmarks.rivals.tsvd import tsvd
from benchmarks.rivals.vbmfl1 import vbmfl1


def test_recovers_a_low_rank_matrix_from_outliers_that_defeat_least_squares():
    rng = np.random.default_rng(0)
    clean = rng.normal(size=(90, 3)) @ rng.normal(size=(3, 70))
    noisy = clean + rng.laplace(0, 0.05, clean.shape)
    noisy += (rng.random(clean.shape) < 0.2) * rng.uniform(-10, 10, clean.shape)
    assert np.std(tsvd(noisy, 3) - clean) > 0.6
    assert np.std(vbmfl1(noisy, 3) - clean) < 0.15

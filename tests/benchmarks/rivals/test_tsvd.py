import numpy as np

from benchmarks.rivals.tsvd import tsvd


def test_removes_gaussian_noise_from_a_low_rank_matrix():
    rng = np.random.default_rng(0)
    clean = rng.normal(size=(90, 3)) @ rng.normal(size=(3, 70))
    result = tsvd(clean + rng.normal(0, 0.5, clean.shape), 3)
    assert np.linalg.matrix_rank(result) == 3
    # The noise that stays is that in the fit's 3 × (90 + 70 − 3) degrees of freedom.
    assert np.std(result - clean) < 1.1 * 0.5 * np.sqrt(3 * 157 / clean.size)

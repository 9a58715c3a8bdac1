from itertools import islice

import numpy as np
import pytest

from napari_ria.ria.factorisation import alternate, leading_components, low_rank_fit


def problem(shape, rank, noise):
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(shape[0], rank)) @ rng.normal(size=(rank, shape[1]))
    values = (truth + rng.normal(0, noise, shape)).astype(np.float32)
    weights = (rng.random(shape) < 0.5).astype(np.float32)
    vectors, singular = leading_components(2 * weights * values, rank, seed=0)
    return truth, values, weights, vectors * np.sqrt(singular)


def plain_least_squares(values, weights, factor, ridge):
    rank = factor.shape[1]
    return np.array(
        [
            np.linalg.lstsq(
                np.vstack([factor[observed > 0], ridge**0.5 * np.eye(rank)]),
                np.r_[column[observed > 0], np.zeros(rank)],
            )[0]
            for column, observed in zip(values.T, weights.T, strict=True)
        ]
    )


@pytest.mark.parametrize(("shape", "rank"), [((37, 53), 1), ((64, 48), 5), ((70, 90), 19)])
def test_a_sweep_is_least_squares_column_by_column(shape, rank):
    _, values, weights, start = problem(shape, rank, 0.3)
    weights[3] = weights[:, 5] = 0
    left, right = next(alternate(values, weights, start, 0.7))
    np.testing.assert_allclose(right, plain_least_squares(values, weights, start, 0.7), atol=1e-3)
    np.testing.assert_allclose(
        left, plain_least_squares(values.T, weights.T, right, 0.7), atol=1e-3
    )


@pytest.mark.parametrize("ridge", [0.01, 3.0])
def test_the_objective_never_rises(ridge):
    _, values, weights, start = problem((60, 75), 6, 1.0)
    objective = [
        np.sum(weights * (values - a.astype(float) @ b.T) ** 2)
        + ridge * (np.sum(a**2) + np.sum(b**2))
        for a, b in islice(alternate(values, weights, start, ridge), 25)
    ]
    assert (np.diff(objective) <= 1e-6 * objective[0]).all()
    assert objective[-1] < objective[1] < objective[0]


def test_a_low_rank_matrix_is_recovered_from_half_of_its_entries():
    truth, values, weights, start = problem((100, 120), 5, 0.0)
    np.testing.assert_allclose(low_rank_fit(values, weights, start, 1e-6, 30), truth, atol=1e-3)


def test_leading_components_are_those_of_the_svd():
    _, values, _, _ = problem((80, 50), 4, 0.1)
    vectors, singular = leading_components(values, 4, seed=0)
    exact_vectors, exact, _ = np.linalg.svd(values)
    np.testing.assert_allclose(singular, exact[:4], rtol=1e-4)
    np.testing.assert_allclose(abs(vectors.T @ exact_vectors[:, :4]), np.eye(4), atol=1e-3)

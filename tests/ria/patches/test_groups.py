import numpy as np
import pytest

from napari_ria.ria.patches import groups
from napari_ria.ria.patches.basis import centre, factorise, optimal_gain, orthonormalise
from napari_ria.ria.patches.groups import Images, fit_groups, make_workspace

SIZE = 64


def low_rank_group(rng, singular):
    left, right = (np.linalg.qr(rng.normal(size=(SIZE, len(singular))))[0] for _ in range(2))
    return (left * singular) @ right.T + rng.normal(size=SIZE)


def fit_one_group(source, values, weights, rank, steps):
    """Lay the rows out as patches that do not overlap, and fit them as one group."""

    def as_image(rows):
        return rows.reshape(8, 8, 8, 8).swapaxes(1, 2).reshape(1, 64, 64).astype(np.float32)

    images = Images(*map(as_image, (source, np.ones_like(source), values, weights)))
    corners = (np.arange(0, 64, 8)[:, None] * 64 + np.arange(0, 64, 8)).astype(np.int32)
    sums, counts = np.zeros((2, 1, 64, 64), np.float32)
    space = make_workspace(SIZE)
    fit_groups(images, corners.reshape(1, -1), rank, 60, steps, 0, sums, counts, space)
    counts = np.kron(counts[0, 4::8, 4::8], np.outer(groups.TAPER, groups.TAPER))
    return (sums / counts).reshape(8, 8, 8, 8).swapaxes(1, 2).reshape(SIZE, 64)


def test_centre_takes_off_the_mean_patch():
    group = np.random.default_rng(0).random((48, 64), np.float32)
    expected, mean = group - group.mean(axis=0), np.empty(64, np.float32)
    assert centre(group, mean) == pytest.approx(np.sum(expected**2), rel=1e-5)
    np.testing.assert_allclose(group, expected, atol=1e-6)


def test_orthonormalise_is_qr_and_drops_what_depends():
    matrix = np.random.default_rng(0).normal(size=(64, 16)).astype(np.float32)
    matrix[:, 15] = matrix[:, 2] - matrix[:, 7]
    q, r = np.linalg.qr(matrix[:, :15])
    rows = matrix.T.copy()
    orthonormalise(rows, np.empty(64, np.float32))
    np.testing.assert_allclose(rows[:15].T, q * np.sign(np.diag(r)), atol=1e-5)
    assert not rows[15].any()


@pytest.mark.parametrize("scale", [1e-3, 1.0, 1e9])
def test_factorise_finds_the_singular_values(scale):
    rng = np.random.default_rng(0)
    group = (scale * low_rank_group(rng, 100 * 0.7 ** np.arange(20))).astype(np.float32)
    basis, energies = np.empty((64, 16), np.float32), np.empty(64, np.float32)
    loadings = rng.normal(size=(SIZE, 16)).astype(np.float32)
    components, energy = basis.T.copy(), np.sum(group.astype(float) ** 2)
    factorise(group, energy, 0.01 * scale**2, 30, components, basis, loadings, energies)
    np.testing.assert_array_equal(basis, components.T)
    np.testing.assert_allclose(energies[:16], np.linalg.svd(group)[1][:16] ** 2, rtol=1e-2)


def test_optimal_gain_is_the_published_rule():
    # For a square matrix, a singular value of y·σ·√n shrinks to √(y² − 4)·σ·√n.
    assert optimal_gain(2.5**2 * 3 * 64, 3.0, 64, 64) == pytest.approx(1.5 / 2.5)
    assert optimal_gain(1.99**2 * 3 * 64, 3.0, 64, 64) == 0


@pytest.mark.parametrize(("true_rank", "rank"), [(5, 32), (22, 32), (5, 2)])
def test_a_noisy_group_is_its_shrunk_svd(true_rank, rank):
    rng = np.random.default_rng(1)
    noisy = low_rank_group(rng, 400 * 0.88 ** np.arange(true_rank)) + rng.normal(0, 0.8, (SIZE, 64))
    u, s, vt = np.linalg.svd(noisy - noisy.mean(axis=0))
    shrunk = np.sqrt(np.maximum(s**2 - 4 * 64, 0)) * (np.arange(64) < rank)
    expected = noisy.mean(axis=0) + (u * shrunk) @ vt
    np.testing.assert_allclose(fit_one_group(noisy, noisy, noisy, rank, 0), expected, atol=0.01)


def test_a_refit_is_ridge_regression_over_the_trusted_pixels():
    rng = np.random.default_rng(2)
    pilot = low_rank_group(rng, np.array([90.0, 40, 12, 5]))
    weights = (rng.random(pilot.shape) < 0.6) * rng.uniform(0.5, 1.5, pilot.shape)
    values = np.where(weights > 0, pilot + rng.normal(size=pilot.shape), 1e4)

    def refit_mean(fit):
        ridge = 0.05 * SIZE * weights.mean()
        return (weights * (values - fit)).sum(axis=0) / (weights.sum(axis=0) + ridge)

    _, s, vt = np.linalg.svd(pilot - pilot.mean(axis=0))
    basis, power = vt[:4], s[:4] ** 2 / SIZE
    variances = groups._PILOT_BOOST * power**2 / (power + groups._PILOT_FLOOR)
    mean = pilot.mean(axis=0) + refit_mean(pilot)
    loadings = [
        np.linalg.solve((basis * w) @ basis.T + np.diag(1 / variances), (basis * w) @ (row - mean))
        for row, w in zip(values, weights, strict=True)
    ]
    expected = mean + loadings @ basis
    expected += refit_mean(expected)
    np.testing.assert_allclose(fit_one_group(pilot, values, weights, 32, 20), expected, atol=0.01)

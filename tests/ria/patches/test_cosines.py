import numpy as np
import pytest
from skimage import data

from napari_ria import NoiseModel, denoise
from napari_ria.noise.observation import Data
from napari_ria.ria.patches import cosines, method
from tests.scenes import gain_in_db, rms, share_of, spots


def change(estimate, values, variance=1.0, origin=(0, 0)):
    estimate, values = (np.asarray(a, np.float32)[None] for a in (estimate, values))
    ones = np.ones_like(estimate)
    seen = Data(values, ones)
    return cosines.wiener_change(estimate, 100 * ones, seen, variance * ones, origin)[0]


def with_and_without(clean, monkeypatch):
    noisy = np.random.default_rng(0).normal(clean, 10)
    options = {"noise": NoiseModel(read_noise=10), "check": False}
    result = denoise(noisy, **options)
    monkeypatch.setattr(method, "wiener_change", lambda *_: 0)
    return result, denoise(noisy, **options)


@pytest.mark.parametrize("shape", [(1, 1), (3, 50), (70, 33)])
def test_a_flat_estimate_stays_as_it_is(shape):
    values = np.random.default_rng(0).normal(0.5, 1, shape)
    assert abs(change(np.full(shape, 0.5), values)).max() < 1e-5


def test_detail_far_above_the_noise_moves_towards_the_data_by_the_filters_share():
    estimate = 1000 * np.random.default_rng(0).normal(size=(100, 90))
    checks = (-1.0) ** np.indices(estimate.shape).sum(axis=0)
    moved = change(estimate, estimate + checks, variance=1e-4)[16:-16, 16:-16]
    assert rms(moved, 2 * cosines._SHARE * checks[16:-16, 16:-16]) < 0.01


def test_a_tile_gives_what_the_whole_plane_gives():
    estimate, values = np.random.default_rng(0).normal(size=(2, 150, 120))
    tile = change(estimate[24:, 8:], values[24:, 8:], origin=(24, 8))
    np.testing.assert_allclose(tile[16:, 16:], change(estimate, values)[40:, 24:], atol=1e-5)


def test_dense_texture_gains(monkeypatch):
    clean = data.gravel()[:128, :128] * 1.0
    result, without = with_and_without(clean, monkeypatch)
    assert gain_in_db(clean, without, result) > 0.03


@pytest.mark.parametrize(
    "detail", [40 * spots(step=24)[0], 2 * np.sin(np.add.outer(*[np.arange(128) / 2] * 2))]
)
def test_lone_spots_and_faint_gratings_are_left_alone(detail, monkeypatch):
    result, without = with_and_without(100 + detail, monkeypatch)
    assert abs(share_of(detail, result - without)) < 0.01

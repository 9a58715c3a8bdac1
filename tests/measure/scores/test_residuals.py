import numpy as np
import pytest
from scipy.ndimage import gaussian_filter, uniform_filter
from skimage import data

from napari_ria import NoiseModel, add_noise
from napari_ria.measure.scores.residuals import score_residual

CLEAN = data.camera()[100:228, 200:328] // 2 + 64
NOISY = add_noise(CLEAN, sigma=5, impulse_density=0.3, seed=0)
NOISE = NoiseModel(read_noise=5, salt=0.15, pepper=0.15, value_range=(0, 255))
PERFECT = pytest.approx((1, 0), abs=0.05)


def test_the_truth_is_perfect_and_a_blur_is_not():
    assert score_residual(NOISY, CLEAN, NOISE) == PERFECT
    ratio, structure = score_residual(NOISY, gaussian_filter(CLEAN, 4), NOISE)
    assert ratio > 1.5
    assert structure > 0.5


def test_doing_nothing_removes_nothing():
    assert score_residual(NOISY, NOISY, NOISE) == (0, 0)


def test_the_noise_s_own_correlation_is_no_structure():
    # Means over 2×2 correlate at 1/2 sideways and 1/4 diagonally: 5/12 over a block's six pairs.
    noisy = CLEAN + uniform_filter(np.random.default_rng(0).normal(0, 10, CLEAN.shape), 2)
    assert score_residual(noisy, CLEAN, NoiseModel(read_noise=5, spectrum=[(7 / 12,)])) == PERFECT
    white = score_residual(noisy, CLEAN, NoiseModel(read_noise=5))
    assert white[1] == pytest.approx(5 / 12, abs=0.03)


def test_each_channel_meets_its_own_model_and_nan_is_left_out():
    noisy, clean = (np.dstack([one, one * 1000.0, one]) for one in (NOISY, CLEAN))
    noisy[0] = clean[0] = np.nan
    bright = NoiseModel(read_noise=5000, salt=0.15, pepper=0.15)
    noise = NoiseModel.of_channels([NOISE, bright, NoiseModel()])
    assert score_residual(noisy, clean, noise, -1) == PERFECT
    assert np.isnan(score_residual(noisy, clean, NoiseModel(), -1)).all()

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from skimage import data

from napari_ria import add_noise, estimate_noise
from tests.scenes import as_bytes, blobs

SCENE = blobs((256, 256))
seeded = settings(derandomize=True, max_examples=25, deadline=None)


@seeded
@given(st.floats(3, 30), st.floats(0, 0.6), st.floats(0, 1), st.integers(0, 99))
def test_gaussian_noise_salt_and_pepper(sigma, density, salt_fraction, seed):
    clean = as_bytes(70 + 110 * SCENE)
    options = {"impulse_density": density, "salt_fraction": salt_fraction, "seed": seed}
    model = estimate_noise(add_noise(clean, sigma=sigma, **options))
    assert model.deviation(clean.mean()) == pytest.approx(sigma, rel=0.1)
    assert model.salt == pytest.approx(density * salt_fraction, abs=0.01)
    # Strong noise is itself clipped at zero, where it hides some of the pepper.
    assert model.pepper == pytest.approx(density * (1 - salt_fraction), abs=0.015, rel=0.05)
    assert (model.outliers, model.correlation) == (0, ())


@seeded
@given(st.floats(0.1, 30), st.floats(0.2, 3), st.floats(-100, 5000), st.floats(30, 1000))
def test_a_camera(gain, read_in_photons, offset, peak):
    rng = np.random.default_rng(0)
    photons = 2 + peak * SCENE
    model = estimate_noise(offset + gain * rng.normal(rng.poisson(photons), read_in_photons))
    assert model.gain == pytest.approx(gain, rel=0.15)
    dark = gain * (2 + read_in_photons**2) ** 0.5
    assert model.deviation(offset + 2 * gain) == pytest.approx(dark, rel=0.15)
    assert model.impulse_density < 2e-4


@pytest.mark.parametrize("level", [0, 4, 12, 251])
@pytest.mark.parametrize("density", [0, 0.3])
def test_clipped_noise_is_no_impulse(level, density):
    flat = np.full((256, 256), level, np.uint8)
    model = estimate_noise(add_noise(flat, sigma=20, impulse_density=density, seed=0))
    assert (model.read_noise, model.gain) == (pytest.approx(20, rel=0.07), 0)
    assert (model.salt, model.pepper) == pytest.approx((density / 2, density / 2), abs=0.01)


@pytest.mark.parametrize("rate", [0.02, 0.5, 3])
@pytest.mark.parametrize("gain", [1, 12])
def test_zero_photons_are_no_pepper(rate, gain):
    counts = np.random.default_rng(0).poisson(rate * SCENE / SCENE.mean())
    model = estimate_noise(gain * counts)
    assert model.gain == pytest.approx(gain, rel=0.15)
    assert model.impulse_density == 0


def test_lone_photons_of_a_photomultiplier_are_no_hot_pixels():
    rng = np.random.default_rng(0)
    pulses = rng.gamma(rng.poisson(0.03 * SCENE / SCENE.mean()), 40)
    model = estimate_noise(rng.normal(100 + pulses, 2))
    # Pulses of exponential height double the variance that their mean size would give.
    assert model.gain == pytest.approx(80, rel=0.25)
    assert model.impulse_density < 1e-4


def test_hot_pixels_do_not_pass_for_noise():
    rng = np.random.default_rng(0)
    hot = (rng.random(SCENE.shape) < 0.01) * rng.uniform(100, 4000, SCENE.shape)
    model = estimate_noise(rng.normal(200 + 300 * SCENE, 8) + hot)
    assert (model.read_noise, model.hot) == pytest.approx((8, 0.01), rel=0.12)


@pytest.mark.parametrize("density", [0.05, 0.2])
def test_random_values(density):
    clean = as_bytes(40 + 150 * SCENE)
    noisy = add_noise(clean, sigma=8, impulse_density=density, random_valued=True, seed=0)
    model = estimate_noise(noisy)
    assert (model.deviation(clean.mean()), model.outliers) == pytest.approx((8, density), rel=0.2)


def test_blurred_noise_is_correlated():
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 30, SCENE.shape), 0.6)
    model = estimate_noise(50 * SCENE + noise)
    assert model.deviation(50 * SCENE.mean()) == pytest.approx(noise.std(), rel=0.15)
    assert model.correlation[0] < 0.6 < 1.5 < model.correlation[1]


@pytest.mark.parametrize("texture", [data.brick, data.grass, data.gravel])
def test_texture_is_no_correlated_noise(texture):
    model = estimate_noise(add_noise(texture(), sigma=15, seed=0))
    assert not model.is_correlated
    assert model.deviation(texture().mean()) == pytest.approx(15, rel=0.25)


def test_blank_planes_and_borders_do_not_dilute_the_noise():
    stack = np.zeros((40, 200, 200))
    stack[::3, 60:] = np.random.default_rng(0).normal(100, 5, stack[::3, 60:].shape)
    model = estimate_noise(stack)
    assert (model.deviation(100), model.pepper) == pytest.approx((5, 0), abs=0.3)


def test_slanting_tracks_are_no_gathered_photons():
    image = np.random.default_rng(0).normal(200, 5, (192, 192))
    for y, x in np.ndindex(5, 5):
        image[12 + 32 * y - np.arange(8) // 2, 4 + 32 * x + np.arange(8)] += 1500
    model = estimate_noise(image)
    assert (model.gain, model.hot) == (0, pytest.approx(200 / image.size, rel=0.1))

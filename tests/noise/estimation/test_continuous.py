"""The estimate recovers known spectra, fields and offsets, and takes no structure for them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, signal, spatial

from napari_ria import add_noise, check_noise, denoise, estimate_noise
from napari_ria.noise.spectrum import neighbour_correlations
from tests.scenes import as_bytes, blobs, spots

SCENE = 90 + 60 * blobs((224, 224))
seeded = settings(derandomize=True, max_examples=12, deadline=None)
seeds = st.integers(0, 999)


@seeded
@given(seeds, st.floats(0.3, 0.55), st.sampled_from([0, 1]), st.sampled_from([0, 0.1, 0.3]))
def test_correlation_along_one_axis_among_impulses(seed, lag, axis, density):
    noise = signal.lfilter(
        [1], [1, -lag], np.random.default_rng(seed).normal(0, 10, SCENE.shape), axis
    )
    model = estimate_noise(add_noise(as_bytes(SCENE + noise), impulse_density=density, seed=seed))
    expected = (0, lag) if axis else (lag, 0)
    assert neighbour_correlations(model.power()) == pytest.approx(expected, abs=0.12)
    assert model.deviation(SCENE.mean()) == pytest.approx(noise.std(), rel=0.15)


@seeded
@given(seeds, st.floats(2, 6), st.booleans())
def test_offsets_of_lines(seed, deviation, by_row):
    rng = np.random.default_rng(seed)
    offsets = rng.normal(0, deviation, (224, 1) if by_row else 224)
    model = estimate_noise(rng.normal(SCENE + offsets, 6))
    expected = (deviation, 0) if by_row else (0, deviation)
    assert (model.row_offsets, model.column_offsets) == pytest.approx(expected, rel=0.3)
    assert model.deviation(SCENE.mean()) == pytest.approx(6, rel=0.1)


@seeded
@given(seeds, st.floats(1.6, 3))
def test_a_field(seed, ratio):
    deviations = np.geomspace(8, 8 * ratio, 224)
    model = estimate_noise(np.random.default_rng(seed).normal(SCENE, deviations))
    places = np.array([0.15, 0.5, 0.85])
    found = model.deviation(SCENE.mean()) * np.sqrt(model.field_at(places, places))
    np.testing.assert_allclose(found, np.tile(8 * ratio**places, (3, 1)), rtol=0.15)


@seeded
@given(seeds, st.floats(0.5, 5))
def test_a_falling_curve(seed, gain):
    photons = 5 + 200 * blobs((224, 224))
    model = estimate_noise(3000 - gain * np.random.default_rng(seed).poisson(photons))
    assert model.gain == pytest.approx(-gain, rel=0.15)


@seeded
@given(seeds, st.floats(1.3, 3), st.floats(0.02, 0.3))
def test_smooth_dense_texture_on_white_noise_is_the_specimen(seed, width, sigma):
    rng = np.random.default_rng(seed)
    texture = ndimage.gaussian_filter(rng.normal(size=(160, 160)), width)
    model = estimate_noise(rng.normal(texture / texture.std(), sigma))
    assert not model.is_correlated
    assert model.deviation(0) == pytest.approx(sigma, rel=0.25)


@pytest.mark.parametrize("sigma", [0.8, 1.5])
def test_a_field_of_spots_is_no_correlated_noise(sigma):
    noisy = np.random.default_rng(0).poisson(100 + 400 * spots(sigma=sigma)[0])
    assert not estimate_noise(noisy).is_correlated


def membranes(rng, count, side=192):
    places = np.indices((side, side)).transpose(1, 2, 0)
    nearest = spatial.KDTree(rng.uniform(0, side, (count, 2))).query(places, 2)[0]
    return np.exp(-((nearest[..., 1] - nearest[..., 0]) ** 2))


def points(rng, count, side=192):
    return 3 * (rng.random((side, side)) < count / side**2) * rng.uniform(0.5, 1, (side, side))


@pytest.mark.parametrize(
    ("draw", "count", "blur"),
    [(membranes, 500, 0.8), (membranes, 750, 1.3), (membranes, 1500, 0.8), (points, 1200, 1.0)],
)
def test_a_dense_specimen_with_no_noise_is_kept_and_doubted(draw, count, blur):
    sharp = draw(np.random.default_rng(3), count)
    image = (200 + 3000 * ndimage.gaussian_filter(sharp, blur)).astype(np.uint16)
    model = estimate_noise(image)
    result = denoise(image, noise=model, check=False, dtype="float32")
    assert np.std(result - image) < 0.05 * image.std()
    assert check_noise(image, model)


@pytest.mark.parametrize("photons", [2, 30])
@pytest.mark.parametrize("side", [80, 192])
def test_smoothed_photons_are_still_noise(photons, side):
    counts = np.random.default_rng(side).poisson(photons, (side, side))
    image = ndimage.gaussian_filter(100.0 * counts, 0.8)
    assert estimate_noise(image).deviation(image.mean()) == pytest.approx(image.std(), rel=0.25)


def test_clipping_among_impulses_is_no_field():
    clean = as_bytes(np.broadcast_to(np.linspace(0, 130, 256), (256, 256)))
    assert not estimate_noise(add_noise(clean, sigma=20, impulse_density=0.3, seed=0)).field


@pytest.mark.parametrize("store", [np.uint16, lambda counts: 0.37 * counts - 0.04])
def test_steps_of_rounding_are_no_hot_pixels(store):
    noise = np.random.default_rng(0).normal(0, 0.3, (128, 128))
    assert estimate_noise(store(np.round(3 + 12 * blobs() ** 2 + noise))).hot < 1e-3


@pytest.mark.parametrize("seed", range(6))
def test_a_field_among_impulses_and_clipping(seed):
    rng = np.random.default_rng(seed)
    deviation = np.linspace(6, 22, 176)
    clean = 25 + 120 * blobs((176, 176), seed)
    noisy = np.clip(rng.normal(clean, deviation), 0, 255)
    model = estimate_noise(np.where(rng.random(clean.shape) < 0.1, 255 * (noisy % 1 < 0.5), noisy))
    left, right = model.field_at(np.full(1, 0.5), np.array([0.1, 0.6]))[0]
    assert right > 2 * left


def test_the_coarse_power_of_blurred_noise_is_not_understated():
    noise = np.random.default_rng(0).normal(size=(384, 384))
    model = estimate_noise(ndimage.gaussian_filter(noise, 0.6))
    # A blur keeps the power of the lowest frequencies.
    assert model.power()[:2, :2].mean() * model.variance(0.0) == pytest.approx(0.97, abs=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_stitched_tiles_get_a_field_of_noise_and_no_false_gain(seed):
    deviation = np.where(np.arange(192) < 96, 3.0, 12.0)
    noisy = np.random.default_rng(seed).normal(50 * blobs((192, 192), seed), deviation)
    model = estimate_noise(noisy)
    found = np.sqrt(model.variance(15.0) * model.field_at(np.array([0.5]), np.array([0.2, 0.8])))
    assert found[0] == pytest.approx([3, 12], rel=0.35)
    assert not model.gain

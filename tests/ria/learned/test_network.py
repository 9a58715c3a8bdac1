from importlib.resources import files

import numpy as np
import pytest
from scipy import ndimage

from napari_ria import NoiseModel, denoise, denoise_stages
from napari_ria.ria.learned import correction
from napari_ria.ria.learned.features import FEATURES, GATED, Evidence, StackFeatures
from napari_ria.ria.learned.network import DISTANCES, predict
from napari_ria.ria.learned.weights import load_weights
from tests.scenes import blobs, gain_in_db, rms, spots, tissue


def plain_predict(kind, inputs, residual):
    weights, gated = load_weights(kind), GATED[kind]

    def layer(name, values):
        kernel = weights[f"{name}.weight"].astype(float)
        size, (_, height, width, _) = len(kernel), values.shape
        padded = np.pad(values, [(0, 0), *[(size // 2,) * 2] * 2, (0, 0)])
        taps = np.ndindex(size, size)
        products = (padded[:, y : y + height, x : x + width] @ kernel[y, x] for y, x in taps)
        return sum(products) + weights[f"{name}.bias"]

    def block(index, values):
        name, far = f"blocks.{index}", DISTANCES[index]
        hidden = layer(f"{name}.first", values).clip(0)
        if kind == "stacks":
            longer = np.pad(hidden, [(far, far), *[(0, 0)] * 3], "reflect")
            values = values + layer(f"{name}.before", longer[: -2 * far])
            values = values + layer(f"{name}.after", longer[2 * far :])
        return values + layer(f"{name}.second", hidden)

    def fold(values):
        return np.concatenate([values[:, y::2, x::2] for y, x in np.ndindex(2, 2)], axis=-1)

    def unfold(values):
        out = np.empty(np.multiply(values.shape, (1, 2, 2, 0.25)).astype(int))
        for (y, x), part in zip(np.ndindex(2, 2), np.split(values, 4, axis=-1), strict=True):
            out[:, y::2, x::2] = part
        return out

    *_, height, width = inputs.shape
    planes = np.moveaxis(inputs, 0, -1)
    padded = np.pad(planes, [(0, 0), (0, -height % 8), (0, -width % 8), (0, 0)])
    half = block(0, layer("head", fold(padded)))
    quarter = block(1, layer("down.0", fold(half)))
    eighth = block(3, block(2, layer("down.1", fold(quarter))))
    quarter = block(4, quarter + unfold(layer("up.0", eighth)))
    out = unfold(layer("tail", block(5, half + unfold(layer("up.1", quarter)))))[:, :height, :width]
    correction = ((out[..., :gated] * planes[..., :gated]).sum(axis=-1) + out[..., gated]) / 4
    if residual is not None:
        correction += residual / (1 + np.exp(3 - 2 * out[..., gated + 2]))
    return correction, np.exp((2 * out[..., gated + 1] - 3).clip(-9, 6) / 2)


@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 37, 53), (5, 64, 40), (29, 9, 17), (1, 290, 250)])
@pytest.mark.parametrize("kind", GATED)
def test_the_kernels_compute_the_plain_network(kind, shape):
    inputs = np.random.default_rng(0).normal(0, 0.5, (FEATURES, *shape)).astype(np.float32)
    residual = inputs[0] if kind == "stacks" else None
    both = predict(kind, lambda at: inputs[:, at], shape, residual)
    for found, expected in zip(both, plain_predict(kind, inputs, residual), strict=True):
        assert abs(expected).max() > 1e-3
        np.testing.assert_allclose(found, expected, rtol=2e-3, atol=2e-4)


def test_a_stacks_inputs_are_compressed_and_read_the_planes_beside():
    values = np.random.default_rng(0).normal(0, 20, (4, 9, 11)).astype(np.float32)
    ones = np.ones_like(values)
    evidence = Evidence(0 * ones, values, ones, 4 * ones, ones > 0, ones < 0, 0.0, 0.0)
    inputs = StackFeatures(evidence, ones[:1]).of(0)
    for found, plain in ((inputs[0], values[0] / 2), (inputs[6], 0.7 * values[1])):
        np.testing.assert_allclose(found, (plain / np.sqrt(1 + abs(plain) / 4)).clip(-8, 8), 1e-5)


@pytest.mark.parametrize("kind", GATED)
def test_the_weights_are_small(kind):
    assert len(files("napari_ria.ria.learned").joinpath(f"{kind}.npz").read_bytes()) < 1e6


@pytest.mark.parametrize(("kind", "most"), [("white", 0.02), ("photons", 0.02), ("blurred", 0.05)])
def test_nothing_is_drawn_into_pure_noise(kind, most):
    rng = np.random.default_rng(3)
    noise = rng.poisson(6, (208, 208)) - 6.0 if kind == "photons" else rng.normal(size=(208, 208))
    noise = ndimage.gaussian_filter(noise, 0.65) if kind == "blurred" else noise
    result = denoise(50 + noise)
    assert rms(result, ndimage.gaussian_filter(result, 6)) < most * noise.std()


def test_dim_spots_keep_their_light():
    pattern, centres = spots(192, sigma=1.4)
    noisy = np.random.default_rng(0).poisson(8 + 10 * pattern) * 1.0
    kept, given = (
        ndimage.uniform_filter(image - 8, 7)[centres].sum() for image in (denoise(noisy), noisy)
    )
    assert kept == pytest.approx(given, rel=0.06)


def test_a_grating_under_the_noise_stays():
    y, x = np.mgrid[:128, :128]
    wave = np.sin(0.9 * x + 0.5 * y)
    result = denoise(np.random.default_rng(0).normal(100 + 8 * wave, 10))
    assert np.sum((result - 100) * wave) / np.sum(8 * wave**2) == pytest.approx(1, abs=0.1)


def test_the_network_earns_its_place_and_can_be_switched_off(monkeypatch):
    clean = 30 + 80 * blobs()
    noisy = np.random.default_rng(0).normal(clean, 15)
    learned, gated = denoise(noisy), denoise(noisy, fusion="gated")
    assert gain_in_db(clean, gated, learned) > 0.2
    monkeypatch.delattr(correction, "predict")
    np.testing.assert_array_equal(denoise(noisy, fusion="gated"), gated)


@pytest.mark.parametrize("contrast", [10, 30, 100, 1000])
@pytest.mark.parametrize("width", [1, 2.5])
def test_a_bright_dense_frame_is_not_made_worse(contrast, width):
    rng = np.random.default_rng(0)
    texture = ndimage.gaussian_filter(
        abs(ndimage.gaussian_filter(rng.normal(size=(96, 96)), 2)), width
    )
    clean = contrast * texture / texture.std()
    noisy, noise = rng.normal(clean), NoiseModel(read_noise=1)
    learned, gated = (
        denoise(noisy, noise=noise, fusion=rule, check=False) for rule in ("learned", "gated")
    )
    assert rms(learned, clean) < 1.1 * rms(gated, clean)


@pytest.mark.parametrize("contrast", [40, 1000])
@pytest.mark.parametrize("fusion", ["learned", "gated"])
def test_bright_grain_as_fine_as_the_pixels_is_kept(contrast, fusion):
    rng = np.random.default_rng(0)
    grain = ndimage.gaussian_filter(rng.normal(size=(96, 96)), 0.7)
    clean = contrast * grain / grain.std()
    options = {"noise": NoiseModel(read_noise=1), "exclude_impulses": False, "check": False}
    assert rms(denoise(rng.normal(clean), fusion=fusion, **options), clean) < 1.1


def test_a_correction_far_beyond_the_noise_is_not_applied(monkeypatch):
    noisy = np.random.default_rng(0).normal(30 + 80 * blobs(), 5)
    checks = np.float32(3) * (-1) ** np.indices(noisy.shape).sum(axis=0)

    def result(change):
        planes = np.stack(np.broadcast_arrays(change, np.full(noisy.shape, 0.01)))[:, None]
        monkeypatch.setattr(correction, "predict", lambda kind, inputs, shape: planes)
        return denoise(noisy, noise=NoiseModel(read_noise=5))

    np.testing.assert_allclose(result(checks), result(0), atol=1e-3)
    assert rms(result(checks / 10), result(0)) == pytest.approx(1.5, rel=0.05)


def test_the_global_method_has_no_learned_stage():
    noisy = np.random.default_rng(0).normal(tissue(48), 10)
    gated = denoise(noisy, method="global", fusion="gated")
    np.testing.assert_array_equal(denoise(noisy, method="global"), gated)


@pytest.mark.parametrize("fusion", ["learned", "gated"])
def test_the_uncertainty_is_the_size_of_the_error(fusion):
    clean = 5 + 120 * blobs((160, 160))
    noisy = np.random.default_rng(0).poisson(clean) * 1.0
    noisy[:8] = np.nan
    stages = denoise_stages(noisy, fusion=fusion, noise=NoiseModel(gain=1))
    assert not stages.uncertainty[:8].any()
    errors, bars = (stages.image - clean)[8:], stages.uncertainty[8:]
    assert np.mean(abs(errors) < 2 * bars) > 0.9
    for part in (clean[8:] < 6, clean[8:] > 30):
        assert 1 / 1.5 < rms(bars[part], 0) / rms(errors[part], 0) < 1.5

import numpy as np
import pytest
import pywt
from scipy.ndimage import gaussian_filter, median_filter
from skimage import data, restoration

from napari_ria import NoiseModel, add_noise, compare
from napari_ria.measure.scores.alternatives import ALTERNATIVES, run_alternative

CLEAN = data.camera()[100:196, 200:296] // 2 + 64
GAUSSIAN = NoiseModel(read_noise=15, value_range=(0, 255))
NOISY = add_noise(CLEAN, sigma=15, seed=0)
each = pytest.mark.parametrize("name", ALTERNATIVES)


def psnr(name, noisy, noise, **options):
    return compare(CLEAN, run_alternative(name, noisy, noise=noise, **options).image).psnr


@pytest.mark.parametrize(
    ("name", "library", "values"),
    [
        ("median", lambda x, v: median_filter(x, v), (3, 5, 7)),
        ("non-local means", lambda x, v: restoration.denoise_nl_means(x, h=v), (6, 9, 12, 16, 20)),
        ("wavelet", lambda x, v: restoration.denoise_wavelet(x, v), (10, 15, 20, 25)),
        ("total variation", restoration.denoise_tv_chambolle, (5, 8, 11, 15, 20)),
    ],
)
def test_tuning_matches_a_search_by_hand(name, library, values):
    by_hand = max(compare(CLEAN, library(NOISY * 1.0, value)).psnr for value in values)
    assert psnr(name, NOISY, GAUSSIAN, reference=CLEAN) > by_hand - 0.1


@each
@pytest.mark.parametrize("density", [0, 0.3])
def test_tuning_without_a_reference_comes_close(name, density):
    noisy = add_noise(CLEAN, sigma=15, impulse_density=density, seed=0)
    noise = NoiseModel(read_noise=15, salt=density / 2, pepper=density / 2, value_range=(0, 255))
    assert psnr(name, noisy, noise) > psnr(name, noisy, noise, reference=CLEAN) - 0.5


@each
@pytest.mark.parametrize("kind", ["salt", "outliers"])
def test_impulses_cost_little(name, kind):
    noisy = add_noise(
        NOISY, impulse_density=0.1, salt_fraction=1, random_valued=kind != "salt", seed=1
    )
    noise = NoiseModel(read_noise=15, value_range=(0, 255), **{kind: 0.1})
    assert psnr(name, noisy, noise) > psnr(name, NOISY, GAUSSIAN) - (1 if kind == "salt" else 3)


def test_with_a_reference_impulses_that_the_model_missed_are_filled():
    noisy = add_noise(NOISY, impulse_density=0.2, random_valued=True, seed=1)
    result = run_alternative("wavelet", noisy, reference=CLEAN, noise=GAUSSIAN)
    assert result.options["filled"].startswith("outliers")
    assert compare(CLEAN, result.image).psnr > psnr("wavelet", noisy, GAUSSIAN) + 5


def test_tuning_allows_for_correlated_noise():
    grain = gaussian_filter(np.random.default_rng(0).normal(size=CLEAN.shape), 0.7)
    noisy = CLEAN + 15 * grain / grain.std()
    levels = pywt.wavedec2(grain / grain.std(), "haar", level=3)[:0:-1]
    noise = NoiseModel(read_noise=15, spectrum=[[np.var(bands) for bands in levels]])
    best = psnr("total variation", noisy, noise, reference=CLEAN)
    assert psnr("total variation", noisy, noise) > best - 0.5 > compare(CLEAN, noisy).psnr


@each
def test_channels_alpha_nan_and_dtype_are_kept(name):
    planes = NOISY[:40, :30].astype(np.float32)
    image = np.stack([np.stack([planes, planes * 1000, planes], axis=-1)] * 2)
    image[:, 3, 4, 0] = np.nan
    image.flags.writeable = False
    noise = NoiseModel.of_channels([GAUSSIAN, NoiseModel(read_noise=15000), NoiseModel()])
    result = run_alternative(name, image, channel_axis=-1, noise=noise)
    assert (result.image.dtype, result.tuned_on) == (np.float32, "noise model")
    np.testing.assert_array_equal(np.isnan(result.image), np.isnan(image))
    np.testing.assert_array_equal(result.image[..., 2], image[..., 2])
    np.testing.assert_allclose(result.image[:, 25:, :, 0] * 1000, result.image[:, 25:, :, 1], 0.01)
    assert compare(CLEAN[:40, :30], result.image[1, ..., 0]).mse < 15**2 / 2


@each
@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (5, 5)])
def test_tiny_images(name, shape):
    image = np.full(shape, 9, np.uint8)
    np.testing.assert_array_equal(run_alternative(name, image, noise=GAUSSIAN).image, image)


def test_tiles_leave_no_seam():
    image = np.tile(NOISY[:20], (1, 7))
    result = run_alternative("median", image, noise=GAUSSIAN)
    np.testing.assert_array_equal(result.image, median_filter(image, result.options["size"]))


def test_raising_from_progress_cancels():
    def cancel(fraction):
        raise InterruptedError

    with pytest.raises(InterruptedError):
        run_alternative("median", NOISY, noise=GAUSSIAN, progress=cancel)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="'median'"):
        run_alternative("mean", NOISY)

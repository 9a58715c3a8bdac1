import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import ndimage
from skimage import restoration

from napari_ria import NoiseModel, add_noise, denoise, denoise_stages
from napari_ria.ria.patches import channel, method
from tests.scenes import as_bytes, blobs, gain_in_db, rms, spots, tissue


@pytest.fixture(scope="module")
def noisy():
    return add_noise(as_bytes(tissue(96)), sigma=15, impulse_density=0.2, seed=0)


def test_it_beats_non_local_means_that_is_told_the_noise_and_spared_the_impulses():
    clean = as_bytes(tissue())
    peer = restoration.denoise_nl_means(add_noise(clean, sigma=20, seed=0) * 1.0, h=12, sigma=20)
    result = denoise(add_noise(clean, sigma=20, impulse_density=0.1, seed=0))
    assert gain_in_db(clean, peer, result) > 0.3


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"impulse_density": 0.5}, 3.5),
        ({"impulse_density": 0.9}, 8),
        ({"impulse_density": 0.3, "salt_fraction": 0}, 3),
        ({"impulse_density": 0.3, "salt_fraction": 1}, 3),
        ({"impulse_density": 0.2, "random_valued": True}, 3),
    ],
)
def test_impulses_go_and_the_mean_stays(options, error):
    clean = as_bytes(60 + 120 * blobs())
    result = denoise(add_noise(clean, sigma=10, seed=0, **options))
    assert rms(result, clean) < error
    assert result.mean() == pytest.approx(clean.mean(), abs=1)


@pytest.mark.parametrize("random_valued", [False, True])
def test_a_nearly_black_frame_stays_dark(random_valued):
    clean = as_bytes(3 + 25 * blobs((192, 192)) ** 3)
    noisy = add_noise(clean, sigma=20, impulse_density=0.2, random_valued=random_valued, seed=0)
    result = denoise(noisy)
    assert result.mean() == pytest.approx(clean.mean(), abs=1.5)
    assert rms(result, clean) < 3


def test_a_fine_weave_is_filled_in():
    y, x = np.mgrid[:128, :128]
    clean = as_bytes(128 + 40 * np.sin(2.1 * x + 0.3 * y) + 30 * np.sin(1.2 * y))
    assert rms(denoise(add_noise(clean, sigma=10, impulse_density=0.3, seed=0)), clean) < 4


@pytest.mark.parametrize("sigma", [0.8, 1.5])
def test_spots_keep_their_light_while_hot_and_dead_pixels_go(sigma):
    rng = np.random.default_rng(0)
    pattern, centres = spots(sigma=sigma)
    clean = 100 + 400 * pattern
    noisy = rng.poisson(clean) + 500.0
    bad = (rng.random(clean.shape) < 0.005) & (pattern < 1e-3)
    noisy[bad] += rng.choice([-450, 150, 3000], bad.sum())
    stages = denoise_stages(noisy)
    result = stages.image - 500
    assert stages.impulses[bad].all()
    assert not stages.impulses[pattern > 0.1].any()
    assert abs(result - clean)[bad].max() < 15
    assert np.mean(result[centres] - 100) > 0.95 * 400
    assert np.sum(result - 100) == pytest.approx(np.sum(clean - 100), rel=0.03)


def test_correlated_noise_is_removed_with_the_coarse_levels(monkeypatch):
    clean = 100 + 40 * ndimage.gaussian_filter(blobs((192, 192)), 4)
    noisy = clean + ndimage.gaussian_filter(
        np.random.default_rng(0).normal(0, 30, clean.shape), 0.7
    )
    result = denoise(noisy, fusion="gated")
    assert gain_in_db(clean, noisy, denoise(noisy)) > 10
    monkeypatch.setattr(method, "LEVELS", 0)
    assert gain_in_db(clean, noisy, result) > 10
    assert gain_in_db(clean, denoise(noisy, fusion="gated"), result) > 0.5


def test_the_fits_shown_are_those_that_were_fused(noisy, monkeypatch):
    fused, fuse = [], channel.fuse
    monkeypatch.setattr(
        channel, "fuse", lambda fits, *more: fused.append(fits) or fuse(fits, *more)
    )
    stages = denoise_stages(noisy)
    assert np.corrcoef(fused[0].ravel(), stages.fits.ravel())[0, 1] > 1 - 1e-6
    np.testing.assert_array_equal(stages.image, denoise(noisy))
    monkeypatch.setattr(channel, "fuse", lambda fits, *more: np.zeros_like(fits[0]))
    assert gain_in_db(tissue(96), denoise(noisy), stages.image) > 0.5


def test_a_fit_follows_the_pixels_that_it_sampled(noisy):
    stages = denoise_stages(noisy)
    noise = np.where(stages.impulses, 0, noisy - tissue(96))
    for mask, fit in zip(stages.masks, stages.fits, strict=True):
        following = (fit - stages.fits.mean(axis=0)) * noise
        assert following[mask].mean() > following[~mask].mean()


@pytest.mark.parametrize(
    "option",
    [{"rank": 2}, {"tau": 50}, {"fusion": "max"}, {"overlap": 0.1}, {"partitions": 4}, {"seed": 1}],
)
def test_each_option_counts(noisy, option):
    assert 0.1 < rms(denoise(noisy, **option), denoise(noisy)) < 10


def test_more_strength_is_smoother(noisy):
    roughness = [np.diff(denoise(noisy, strength=s) * 1.0).std() for s in (0.3, 1, 3)]
    assert roughness[0] > roughness[1] > roughness[2]


def test_with_impulses_alone_the_other_pixels_are_untouched():
    clean = as_bytes(tissue(64))
    noisy = add_noise(clean, impulse_density=0.2, seed=0)
    result = denoise(noisy, noise=NoiseModel(salt=0.1, pepper=0.1), check=False)
    np.testing.assert_array_equal(result[noisy == clean], clean[noisy == clean])
    assert rms(result, clean) < 3


@pytest.mark.parametrize("method", ["patch", "global"])
def test_calls_from_several_threads_agree(noisy, method):
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: denoise(noisy * 1.0, method=method), range(4)))
    for result in results:
        np.testing.assert_array_equal(result, denoise(noisy * 1.0, method=method))


def test_the_bits_do_not_depend_on_the_number_of_threads():
    script = (
        "import hashlib, numpy as np, napari_ria as ria\n"
        "x = np.random.default_rng(0).poisson(np.linspace(5, 90, 300), (300, 300)) * 1.0\n"
        "for m in 'patch', 'global': print(hashlib.md5(ria.denoise(x, method=m)).hexdigest())\n"
        "movie = x.reshape(100, 30, 30) + np.sin(np.arange(100))[:, None, None] * x[:30, -30:]\n"
        "print(hashlib.md5(ria.denoise(movie, stack_axis=0, check=False)).hexdigest())"
    )
    names = "NUMBA_NUM_THREADS", "OPENBLAS_NUM_THREADS"
    one, five = (
        subprocess.check_output(
            [sys.executable, "-c", script], env=os.environ | dict.fromkeys(names, n)
        )
        for n in "15"
    )
    assert one == five
    assert len(one.split()) == 3

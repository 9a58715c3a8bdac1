"""Colours and other channels."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from napari_ria import NoiseModel, add_noise, denoise
from napari_ria.ria.channels import method
from tests.scenes import blobs, film, gain_in_db, share_of, spots, tissue


def scattered(rng, count):
    points = np.zeros((128, 128))
    points[tuple(rng.integers(4, 124, (2, count)))] = 2 * np.pi * 1.3**2
    return ndimage.gaussian_filter(points, 1.3)


def test_spectral_channels_gain():
    spectra = np.exp(-(((np.arange(16) - np.array([[3], [11]])) / 4) ** 2))
    clean = 1 + np.einsum("dc,dyx->cyx", spectra, [tissue(64) / 12, 15 * blobs((64, 64))])
    noisy = film(clean)
    assert gain_in_db(clean, denoise(noisy), denoise(noisy, channel_axis=0)) > 3


def test_the_spots_of_one_channel_do_not_appear_in_another():
    body, puncta = 10 + 60 * blobs(), 30 * spots(sigma=1.3, step=11)[0]
    clean = np.stack([body + puncta, body])
    stray = denoise(film(clean), channel_axis=0)[1] - body
    assert abs(share_of(puncta, stray)) < 0.015


@pytest.mark.parametrize("count", [2, 3, 4])
def test_faint_spots_on_a_texture_that_all_channels_share_stay_in_their_own(count):
    body, puncta = 4 * tissue(), 50 * spots(sigma=1.3, step=11)[0]
    clean = np.stack([body + puncta, body, body / 2, body][:count])
    errors = denoise(film(clean), channel_axis=0) - clean
    alone = denoise(film(clean)[1]) - body
    assert abs(share_of(puncta, errors[1] - alone)) < 0.015


def test_spots_that_mostly_colocalise_do_not_come_to_do_so_more():
    leaks = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        both, first, second = (15 * scattered(rng, count) for count in (80, 15, 15))
        clean = 5 + 40 * blobs(seed=seed) + both + np.stack([first, second])
        errors = denoise(film(clean, seed), channel_axis=0) - clean
        leaks += [share_of(first, errors[1]), share_of(second, errors[0])]
    assert abs(np.mean(leaks)) < 0.03


@pytest.mark.parametrize(("sigma", "density"), [(5, 0.05), (5, 0.3), (10, 0.5)])
@pytest.mark.parametrize("picture", [data.chelsea, data.rocket])
def test_colours_under_impulses_gain_from_being_mixed(picture, sigma, density, monkeypatch):
    clean = picture()[100:228, 200:328]
    noisy = add_noise(clean, sigma=sigma, impulse_density=density, seed=0)
    mixed = denoise(noisy, channel_axis=-1, check=False)
    monkeypatch.setattr(method, "_LEAST_GAIN", np.inf)
    assert gain_in_db(clean, denoise(noisy, channel_axis=-1, check=False), mixed) > 0


def test_objects_of_several_colours_keep_the_colour_of_their_detail(monkeypatch):
    tint = 0.25 * np.sign(blobs() - 0.05)
    clean = 100 + (data.gravel()[:128, :128] - 128.0) * np.stack([1 + tint, 1 + 0 * tint, 1 - tint])
    noisy = np.random.default_rng(0).normal(clean, 20)
    options = {"channel_axis": 0, "noise": NoiseModel(read_noise=20), "check": False}
    result = denoise(noisy, **options)
    monkeypatch.setattr(method, "with_shared_detail", lambda block, images: images)
    assert gain_in_db(clean, denoise(noisy, **options), result) > 0.08

"""Colours and other channels."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from napari_ria import NoiseModel, add_noise, denoise
from tests.scenes import blobs, film, gain_in_db, tissue


def test_spectral_channels_gain():
    spectra = np.exp(-(((np.arange(16) - np.array([[3], [11]])) / 4) ** 2))
    clean = 1 + np.einsum("dc,dyx->cyx", spectra, [tissue(64) / 12, 15 * blobs((64, 64))])
    noisy = film(clean)
    assert gain_in_db(clean, denoise(noisy), denoise(noisy, channel_axis=0)) > 3


def stains(count, seed=0):
    """Stains that fill the same cells, each with a faint texture of its own."""
    grain = ndimage.gaussian_filter(
        np.random.default_rng(seed).normal(size=(count, 96, 96)), (0, 3, 3)
    )
    return film(2 + 8 * (blobs((96, 96)) > 0.05) * (1 + 0.12 * grain / grain.std()), seed)


@pytest.mark.parametrize(("count", "axis"), [(2, 0), (3, -1), (5, 0), (14, 0)])
def test_a_stain_comes_out_as_it_does_alone(count, axis):
    noisy, options = stains(count), {"noise": NoiseModel(read_noise=1, gain=1), "check": False}
    together = denoise(np.moveaxis(noisy, 0, axis), channel_axis=axis, **options)
    np.testing.assert_array_equal(together.take(1, axis), denoise(noisy[1], **options))


@pytest.mark.parametrize(("sigma", "density"), [(5, 0.05), (10, 0.5), (20, 0)])
def test_the_colours_of_a_photograph_gain_from_being_mixed(sigma, density):
    clean = data.chelsea()[100:228, 200:328]
    noisy = add_noise(clean, sigma=sigma, impulse_density=density, seed=0)
    apart = np.dstack([denoise(noisy[..., at], check=False) for at in range(3)])
    assert gain_in_db(clean, apart, denoise(noisy, channel_axis=-1, check=False)) > 0.2

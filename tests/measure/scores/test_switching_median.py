import numpy as np

from napari_ria import NoiseModel, add_noise
from napari_ria.measure.scores.switching_median import fill, find_impulses


def test_salt_is_found_and_saturation_is_not():
    clean = np.full((60, 60), 100, np.uint8)
    clean[:20, :20] = 255
    noisy = add_noise(clean, impulse_density=0.05, salt_fraction=1, seed=0)
    found = find_impulses(noisy * 1.0, NoiseModel(salt=0.05, value_range=(0, 255)))
    assert not found[:20, :20].any()
    np.testing.assert_array_equal(found[25:], noisy[25:] == 255)


def test_a_hot_pixel_is_found_only_if_the_model_has_them():
    plane = np.random.default_rng(0).normal(100, 2, (30, 30))
    plane[7, 8] = 150
    found = find_impulses(plane, NoiseModel(read_noise=2, hot=0.001))
    assert np.argwhere(found).tolist() == [[7, 8]]
    assert not find_impulses(plane, NoiseModel(read_noise=2)).any()


def test_fill_reaches_across_large_holes_and_keeps_the_rest():
    plane = np.full((30, 30), np.nan)
    plane[0] = 7
    np.testing.assert_allclose(fill(plane, np.isnan(plane)), 7)

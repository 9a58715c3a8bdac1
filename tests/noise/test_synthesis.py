import dask.array as da
import numpy as np
import pytest

from napari_ria import add_noise

GREY = np.full((37, 53), 100, np.uint8)


@pytest.mark.parametrize("salt_fraction", [0, 0.25, 1])
def test_impulses_are_counted_exactly(salt_fraction):
    noisy = add_noise(GREY, impulse_density=0.3, salt_fraction=salt_fraction, seed=0)
    assert np.sum(noisy != 100) == 588
    assert np.sum(noisy == 255) == round(salt_fraction * 588)


@pytest.mark.parametrize(
    ("dtype", "low", "high", "ends"),
    [
        ("uint16", 90, 3000, (0, 4095)),
        ("uint16", 33000, 35000, (32768, 36863)),
        ("int16", 5, 900, (5, 900)),
        (">f4", -2.5, 0.25, (-2.5, 0.25)),
    ],
)
def test_impulses_go_to_the_ends_of_the_data(dtype, low, high, ends):
    image = np.linspace(low, high, 400).reshape(20, 20).astype(dtype)
    noisy = add_noise(image, sigma=high, impulse_density=0.5, seed=0)
    assert (noisy.dtype, noisy.min(), noisy.max()) == (image.dtype, *ends)


def test_variances_add_up():
    noisy = add_noise(np.full((300, 300), 200.0), sigma=10, gain=2, value_range=(0, 1e3), seed=0)
    assert (noisy.mean(), noisy.var()) == pytest.approx((200, 500), rel=0.02)


def test_random_values_cover_the_range_evenly():
    noisy = add_noise(np.zeros((512, 512), np.uint8), impulse_density=1, random_valued=True, seed=0)
    assert abs(np.bincount(noisy.ravel()) - 1024).max() < 150


def test_seeds_repeat_and_the_input_stays():
    image = np.array([[1.0, np.nan, 3], [np.inf, 5, 6]])
    before = image.copy()
    first, same, other = (add_noise(image, sigma=1, seed=seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, same)
    np.testing.assert_array_equal(image, before)
    np.testing.assert_array_equal(np.isfinite(first), np.isfinite(image))
    assert not np.array_equal(first, other, equal_nan=True)


def test_a_lazy_image_gets_other_noise_in_each_chunk():
    noisy = add_noise(da.from_array(np.stack([GREY, GREY]), (1, -1, -1)), sigma=9)
    assert isinstance(noisy, da.Array)
    np.testing.assert_array_equal(noisy.compute(), noisy.compute())
    assert np.std(noisy.compute()[0] * 1.0 - noisy.compute()[1]) == pytest.approx(12.7, rel=0.1)


@pytest.mark.parametrize(
    "option", [{"sigma": -1}, {"impulse_density": 30}, {"gain": np.nan}, {"value_range": (5, 1)}]
)
def test_a_bad_argument_is_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        add_noise(GREY, **option)


def test_a_constant_float_image_needs_a_range():
    with pytest.raises(ValueError, match="value_range"):
        add_noise(np.ones((4, 4)), sigma=1)

"""Arrays as users have them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skimage import data, draw

from napari_ria import NoiseModel, add_noise, denoise, denoise_stages, estimate_noise
from tests.scenes import as_bytes, blobs, gain_in_db, rms, tissue

CLEAN = as_bytes(tissue(64) / 2)
NOISY = add_noise(CLEAN, sigma=8, impulse_density=0.1, value_range=(0, 127), seed=0)
methods = pytest.mark.parametrize("method", ["patch", "global"])


@methods
@pytest.mark.parametrize("dtype", "u1 u2 u4 i1 i2 i4 i8 f2 f4 f8 >u2 >f4".split())  # noqa: SIM905
def test_every_dtype_gives_the_same_picture(dtype, method):
    image = NOISY.astype(dtype)
    image.flags.writeable = False
    result = denoise(image, method=method)
    assert (result.dtype, result.shape) == (image.dtype, image.shape)
    assert rms(result, denoise(NOISY * 1.0, method=method)) < 0.45


@methods
def test_memory_order_does_not_matter(method):
    for view in (np.asfortranarray(NOISY), NOISY.repeat(2, 1)[:, ::2], NOISY[::-1].copy()[::-1]):
        np.testing.assert_array_equal(denoise(view, method=method), denoise(NOISY, method=method))


@methods
@pytest.mark.parametrize(
    ("scale", "offset", "dtype"),
    [(32, 0, "u2"), (32, 32768, "u2"), (1e-8, 0, "f4"), (1e3, 1e6, "f4"), (1, -500, "f4")],
)
def test_the_unit_does_not_matter(scale, offset, dtype, method):
    result = denoise((NOISY * float(scale) + offset).astype(dtype), method=method)
    assert rms((result - np.float64(offset)) / scale, denoise(NOISY * 1.0, method=method)) < 0.3


@settings(derandomize=True, max_examples=20, deadline=None)
@given(st.floats(-30, 30), st.floats(-1e4, 1e4))
def test_photon_noise_under_any_scale_and_shift(exponent, shift):
    noisy = np.random.default_rng(0).normal(
        50 + 400 * blobs((64, 64)), (25 + 400 * blobs((64, 64))) ** 0.5
    )
    result = denoise((noisy + shift) * 10**exponent) / 10**exponent - shift
    assert rms(result, denoise(noisy)) < 0.3


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    st.tuples(st.integers(1, 45), st.integers(1, 45)),
    st.sampled_from(["u1", "i2", "f4"]),
    st.sampled_from(["patch", "global"]),
    st.floats(0, 1),
    st.floats(0, 60),
)
def test_any_shape_and_noise_give_values_within_the_range(shape, dtype, method, density, sigma):
    options = {"sigma": sigma, "impulse_density": density, "value_range": (0, 255), "seed": 0}
    noisy = add_noise(np.full(shape, 40, dtype), **options)
    result = denoise(noisy, method=method)
    assert (result.shape, result.dtype) == (shape, noisy.dtype)
    assert noisy.min() <= result.min() <= result.max() <= noisy.max()


@pytest.mark.parametrize(
    "shape", [(1, 300), (5, 5), (37, 53), (3, 4000), (3, 20, 20), (1, 1, 20, 20), (2, 3, 20, 20)]
)
def test_odd_shapes_are_denoised(shape):
    noisy = np.random.default_rng(0).normal(100, 10, shape)
    # A few pixels cannot tell their noise from detail.
    result = denoise(noisy, noise=NoiseModel(read_noise=10) if noisy.size < 100 else None)
    assert result.shape == shape
    assert gain_in_db(100, noisy, result) > 1


def drawing():
    image = np.zeros((90, 90), np.uint8)
    image[draw.disk((40, 50), 22)], image[draw.line(3, 5, 80, 30)] = 180, 255
    return image


@methods
@pytest.mark.parametrize(
    "image",
    [
        np.full((1, 1), 7),
        np.zeros((20, 30), np.float32),
        np.full((8, 8), np.nan),
        drawing(),
        as_bytes(drawing() > 0),
        data.checkerboard(),
        data.shepp_logan_phantom(),
        np.add.outer(np.arange(60.0), np.arange(70.0) / 3),
        np.outer(np.sin(np.arange(80) / 9), np.cos(np.arange(80) / 7)),
    ],
)
def test_an_image_with_no_noise_comes_back_as_it_is(image, method):
    result = denoise(image, method=method)
    assert result is not image
    np.testing.assert_array_equal(result, image)


@methods
def test_planes_share_a_model_and_a_blank_one_stays(method):
    stack = np.stack([NOISY, np.zeros_like(NOISY), NOISY.T])
    result = denoise(stack, method=method)
    assert not result[1].any()
    pair = denoise(stack[1:], method=method, noise=estimate_noise(stack))
    np.testing.assert_array_equal(result[2], pair[1])


@methods
def test_pixels_that_are_not_finite_stay_in_place(method):
    image = NOISY.astype(np.float32)
    image[:, :20], image[30, 40], image[::9, 33] = np.nan, np.inf, -np.inf
    result, finite = denoise_stages(image, method=method).image, np.isfinite(image)
    np.testing.assert_array_equal(result[~finite], image[~finite])
    whole = denoise(NOISY, method=method)
    assert rms(result[finite], CLEAN[finite]) < 1.15 * rms(whole[finite], CLEAN[finite])


def test_one_absurd_pixel_spoils_nothing():
    image = np.random.default_rng(0).normal(tissue(64), 8).astype(np.float32)
    expected = denoise(image)
    image[20, 20], image[40, 9] = 3e38, -9999
    result = denoise(image)
    # The end of the type's range is a mark for no data, and stays.
    assert result[20, 20] == image[20, 20]
    result[20, 20] = expected[20, 20]
    assert rms(result, expected) < 0.6


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_channels_may_lie_along_any_axis_and_alpha_passes(axis):
    alpha = np.where(blobs((64, 64)) > 0.2, 255, 0).astype(np.uint8)
    channels = np.stack([NOISY, NOISY.T, NOISY[::-1], alpha])
    stages = denoise_stages(np.moveaxis(channels, 0, axis), channel_axis=axis)
    result = np.moveaxis(stages.image, axis, 0)
    np.testing.assert_array_equal(result, denoise(channels, channel_axis=0))
    np.testing.assert_array_equal(result[3], alpha)
    assert stages.fits.shape == stages.masks.shape == (4, *stages.image.shape)
    assert gain_in_db(CLEAN.T, NOISY.T, result[1]) > 12


def test_unstated_colour_gets_a_warning():
    with pytest.warns(UserWarning, match="channel_axis=-1") as caught:
        denoise(np.dstack([NOISY[:4]] * 3))
    assert [warning.filename for warning in caught] == [__file__]


def test_channels_a_thousandfold_apart_each_get_their_model():
    scales = np.array([1e-3, 1, 1e3, 1, 10, 1e-2])[:, None, None]
    noisy = np.random.default_rng(0).normal(tissue(64), 15, (6, 64, 64)) * scales
    stages = denoise_stages(noisy, channel_axis=0)
    for channel, scale in enumerate(scales.ravel()):
        deviation = stages.noise.channel(channel).deviation(scale * tissue(64).mean())
        assert deviation == pytest.approx(15 * scale, rel=0.12)
        assert rms(stages.image[channel] / scale, tissue(64)) < 7


@pytest.mark.parametrize("dtype", ["u2", "f4"])
@pytest.mark.parametrize("rate", [0.05, 0.4, 4])
def test_sparse_counts_keep_their_total(rate, dtype):
    scene = blobs((192, 192))
    counts = np.random.default_rng(0).poisson(rate * scene / scene.mean()).astype(dtype)
    assert denoise(counts).sum(dtype=float) == pytest.approx(counts.sum(dtype=float), rel=0.03)


def test_saturation_is_kept_and_does_not_spill():
    inside = blobs() > 0.3
    clean = np.where(inside, 6000.0, 500.0)
    noisy = add_noise(clean, sigma=60, impulse_density=0.1, value_range=(0, 4095), seed=0)
    result = denoise(noisy.astype(np.uint16))
    assert np.median(result[inside]) == 4095
    assert np.median(result[~inside]) == pytest.approx(500, abs=5)


@pytest.mark.parametrize("detector", ["ion counter", "photomultiplier"])
def test_sparse_pulses_of_any_height_keep_their_total(detector):
    rng = np.random.default_rng(0)
    events = rng.poisson(0.1 if detector == "ion counter" else 0.6, (64, 80))
    if detector == "ion counter":
        image = events * np.maximum(rng.normal(1, 0.5, events.shape), 1)
    else:
        image = np.round(rng.gamma(events, 20))
    stages = denoise_stages(image)
    assert stages.noise.pepper == 0
    assert stages.image.sum() == pytest.approx(image.sum(), rel=0.03)


def test_a_drawing_with_stray_pixels_is_not_smoothed():
    image = drawing()
    image[5::20, 80] = 90
    stages = denoise_stages(image)
    # At most the strays go, and the two ends of the line, which look the same.
    assert stages.impulses.sum() <= 7
    np.testing.assert_array_equal(stages.image[~stages.impulses], image[~stages.impulses])


@pytest.mark.parametrize(
    "noise",
    [
        NoiseModel(read_noise=8, spectrum=[(1, 2, 0)]),
        NoiseModel(outliers=0.1, value_range=(5, 5)),
        NoiseModel(read_noise=1e-9),
        NoiseModel(read_noise=1e9, salt=0.5, pepper=0.5),
    ],
)
def test_an_absurd_model_gives_finite_values(noise):
    assert np.isfinite(denoise(NOISY * 1.0, noise=noise, check=False)).all()

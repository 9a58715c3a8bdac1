"""The arguments `mask` and `dtype`."""

import dask.array as da
import numpy as np
import pytest

from napari_ria import NoiseModel, denoise, denoise_stages, estimate_noise
from tests.scenes import as_bytes, blobs, gain_in_db

CLEAN = 60 + 100 * blobs((48, 64))
NOISY = as_bytes(np.random.default_rng(0).normal(CLEAN, 7, (2, 3, 48, 64)))
MASK = np.indices(CLEAN.shape).sum(axis=0) > 35


def test_what_lies_under_the_mask_is_copied_and_has_no_effect():
    junk = np.where(MASK, NOISY[0, 0], np.random.default_rng(1).integers(0, 256, MASK.shape, "u1"))
    stages = denoise_stages(junk, mask=MASK)
    np.testing.assert_array_equal(stages.excluded, ~MASK)
    np.testing.assert_array_equal(stages.image[~MASK], junk[~MASK])
    np.testing.assert_array_equal(stages.image[MASK], denoise(NOISY[0, 0], mask=MASK)[MASK])
    assert gain_in_db(CLEAN[MASK], junk[MASK], stages.image[MASK]) > 6
    assert estimate_noise(junk, mask=MASK).deviation(80) == pytest.approx(7, rel=0.15)


@pytest.mark.parametrize("shape", [(48, 64), (2, 48, 64), (2, 1, 48, 64), (2, 3, 48, 64)])
@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_a_mask_may_leave_axes_out_and_be_lazy(shape, wrap):
    options = {"channel_axis": 1, "noise": NoiseModel(read_noise=7), "check": False}
    result = denoise(wrap(NOISY), mask=wrap(5 * np.broadcast_to(MASK, shape)), **options)
    np.testing.assert_array_equal(result, denoise(NOISY, mask=MASK, **options))
    assert (np.asarray(result) != NOISY)[..., MASK].mean() > 0.8


@pytest.mark.parametrize(
    ("mask", "kind"),
    [(MASK.T, ValueError), (MASK[0], ValueError), (True, ValueError), ([["a"]], TypeError)],
)
def test_a_bad_mask_is_named(mask, kind):
    with pytest.raises(kind, match="mask must"):
        denoise(NOISY, mask=mask)


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
@pytest.mark.parametrize("noise", [None, NoiseModel(read_noise=3, planes_differ=True)])
@pytest.mark.parametrize("count", [0, 1])
def test_an_image_with_next_to_no_data_comes_back_as_it_is(wrap, noise, count):
    mask = np.arange(MASK.size).reshape(MASK.shape) < count
    np.testing.assert_array_equal(denoise(wrap(NOISY[0]), mask=mask, noise=noise), NOISY[0])


@pytest.mark.parametrize("value", [np.finfo(float).max, np.finfo(float).min])
def test_the_largest_floats_are_no_data(value):
    image = np.where(MASK, NOISY[0, 0], value)
    result = denoise(image)
    assert (result[~MASK] == value).all()
    assert gain_in_db(CLEAN[MASK], image[MASK], result[MASK]) > 6


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
@pytest.mark.parametrize("dtype", ["float32", np.float64])
def test_floats_are_the_result_before_rounding(wrap, dtype):
    result = denoise(wrap(NOISY[0, 0]), dtype=dtype)
    assert result.dtype == np.asarray(result).dtype == dtype
    assert 0.4 < abs(np.asarray(result) - denoise(NOISY[0, 0])).max() < 0.501


def test_a_dtype_that_cannot_hold_the_image_is_refused():
    with pytest.raises(ValueError, match="dtype"):
        denoise(NOISY, dtype="int8")

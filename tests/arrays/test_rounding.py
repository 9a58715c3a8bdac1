"""The type of a result, and what rounding to it does."""

import dask.array as da
import numpy as np
import pytest

from napari_ria import NoiseModel, denoise
from tests.scenes import blobs, rms

RATE = 0.2 + blobs((64, 64))


def counts(rate, dtype=np.uint16):
    return np.random.default_rng(0).poisson(rate).astype(dtype)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.int64])
def test_a_few_photons_come_back_as_floats_on_every_route(dtype):
    raw = counts(RATE, dtype)
    result = denoise(raw)
    assert result.dtype == np.float32
    assert rms(result, RATE) < 0.2 * rms(raw, RATE)
    lazy = denoise(da.from_array(raw))
    assert lazy.dtype == np.float32
    np.testing.assert_array_equal(lazy.compute(), result)
    assert denoise(raw, region=np.s_[:8, :8]).dtype == np.float32


@pytest.mark.parametrize(
    "raw",
    [counts(20 + RATE), counts(RATE) + 100, 20 * counts(RATE), (RATE > 0.5).astype(np.uint16)],
    ids=["bright", "above a black level", "many counts for a photon", "a mask"],
)
def test_other_images_keep_their_type(raw):
    assert denoise(raw, check=False).dtype == np.uint16


def test_a_type_that_is_asked_for_wins_and_keeps_the_light():
    raw = counts(RATE)
    result = denoise(raw, dtype=raw.dtype)
    assert result.dtype == np.uint16
    assert result.mean() == pytest.approx(raw.mean(), rel=0.03)


@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
def test_a_type_that_cannot_hold_the_image_is_refused(dtype):
    with pytest.raises(ValueError, match="dtype='uint8' cannot hold"):
        denoise(counts(RATE, dtype), dtype="uint8")


@pytest.mark.parametrize("options", [{}, {"stack_axis": 0}, {"channel_axis": 0}])
def test_the_dither_of_one_plane_is_unrelated_to_that_of_any_other(options):
    raw = counts(np.broadcast_to(RATE, (10, 64, 64))) + 100
    options = {"noise": NoiseModel(gain=1, black_level=100), "check": False, **options}
    dither = denoise(raw, **options) - denoise(raw, dtype="float32", **options)
    assert abs(np.corrcoef(dither.reshape(10, -1)) - np.eye(10)).max() < 0.25
    assert dither.mean(axis=0).std() < 0.4 * dither.std()

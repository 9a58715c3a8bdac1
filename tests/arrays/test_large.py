"""Tiles, regions, lazy arrays and stacks."""

import dask.array as da
import numpy as np
import pytest
import zarr
from scipy import ndimage

from napari_ria import NoiseModel, add_noise, denoise, estimate_noise
from napari_ria.arrays import tiles
from tests.scenes import as_bytes, blobs, gain_in_db, rms, spots, tissue

CLEAN = as_bytes(tissue(270))
NOISY = add_noise(CLEAN, sigma=20, impulse_density=0.2, seed=0)


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(tiles, "_EDGES", (128,))


@pytest.fixture(scope="module")
def whole():
    return denoise(NOISY.astype(np.float32))


def test_tiles_cost_nothing_and_leave_no_seam(whole, small_tiles):
    tiled = denoise(NOISY.astype(np.float32))
    assert not np.array_equal(tiled, whole)
    assert abs(gain_in_db(CLEAN, whole, tiled)) < 0.05
    steps = [
        np.mean(
            [
                abs(np.diff(error, axis=0))[[127, 255]]
                for error in (image - CLEAN, (image - CLEAN).T)
            ]
        )
        for image in (tiled, whole)
    ]
    assert steps[0] < 1.05 * steps[1]


def test_a_region_is_that_part_of_the_result(whole):
    region = np.s_[101:180, 77:203]
    assert rms(denoise(NOISY.astype(np.float32), region=region), whole[region]) < 0.04 * 20
    exact = denoise(NOISY, method="global", rank=8)[region]
    np.testing.assert_array_equal(denoise(NOISY, method="global", rank=8, region=region), exact)


@pytest.mark.parametrize(
    ("image", "options"),
    [
        (NOISY, {}),
        (NOISY.reshape(3, 90, 270), {"method": "global", "rank": 4}),
        (NOISY[:240, :90].reshape(2, 60, 90, 2), {"channel_axis": -1}),
        (NOISY[:260, :160].reshape(26, 1, 40, 40), {"stack_axis": 0, "check": False}),
    ],
)
@pytest.mark.parametrize("lazy", [da.from_array, zarr.array])
def test_a_lazy_result_equals_the_one_in_memory(image, options, lazy, small_tiles):
    result = denoise(lazy(image, chunks=(37,) * image.ndim), **options)
    assert isinstance(result, da.Array)
    assert (result.shape, result.dtype) == (image.shape, image.dtype)
    np.testing.assert_array_equal(result.compute(), denoise(image, **options))


def test_an_image_larger_than_memory_is_read_only_where_needed():
    read = []

    def make_chunk(block_id=None):
        read.append(block_id)
        return np.random.default_rng(block_id).normal(100, 5, (1, 512, 512))

    image = da.map_blocks(
        make_chunk, chunks=((1,) * 8, (512,) * 64, (512,) * 64), meta=np.empty((0, 0, 0))
    )
    result = denoise(image)
    # The last check looks at four of the estimate's windows again.
    assert len(set(read)) <= 16
    assert len(read) <= 20
    assert rms(result[5, 9000:9050, 9000:9050].compute(), 100) < 1
    assert len(read) <= 20 + 9


def drifting(frames=7):
    return np.stack([ndimage.shift(tissue(104), (0.3 * t, 0.2 * t))[8:, 8:] for t in range(frames)])


def gain_of_stack_axis(clean):
    noisy = add_noise(as_bytes(clean), sigma=20, impulse_density=0.1, seed=0)
    return gain_in_db(clean, denoise(noisy), denoise(noisy, stack_axis=0))


def test_matching_across_planes_gains_on_a_slow_scene():
    assert gain_of_stack_axis(drifting()) > 1


def test_matching_across_planes_loses_nothing_on_an_abrupt_one():
    scenes = [tissue(96), 50 + 150 * blobs((96, 96)), 255 - tissue(96).T, tissue(192)[96:, 96:]]
    assert gain_of_stack_axis(np.stack(scenes)) > -0.1


def test_a_flash_leaves_no_ghost_and_fixed_hot_pixels_go():
    pattern, centres = spots(96, 1.5, 32)
    background = np.stack([100 + 60 * blobs((96, 96))] * 5)
    noisy = np.random.default_rng(0).normal(background, 10)
    noisy[2] += 100 * pattern
    noisy[:, 5::30, 7::30] += 400
    found = denoise(noisy, stack_axis=0) - background
    heights = found[:, *centres].mean(axis=(1, 2))
    assert heights[2] > 85
    assert abs(np.delete(heights, 2)).max() < 4
    assert abs(found[:, 5::30, 7::30]).max() < 10


def test_the_stack_axis_may_be_any_leading_axis():
    stack = np.random.default_rng(0).normal(drifting(6)[:, :40, :40], 10).reshape(2, 3, 40, 40)
    noise = NoiseModel(read_noise=10, value_range=(-1e3, 1e3))
    result = denoise(stack, stack_axis=0, noise=noise)
    np.testing.assert_array_equal(result[:, 1], denoise(stack[:, 1], stack_axis=-3, noise=noise))


def test_the_model_ignores_the_chunks():
    stack = np.random.default_rng(0).poisson(20, (5, 400, 300))
    assert estimate_noise(da.from_array(stack, (2, 111, 300))) == estimate_noise(stack)

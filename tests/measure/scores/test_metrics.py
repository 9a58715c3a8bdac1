import math
import tracemalloc

import dask.array as da
import numpy as np
import pytest
import zarr
from skimage import data, metrics

from napari_ria import add_noise, compare

CLEAN = data.camera()[100:190, 200:310]
NOISY = add_noise(CLEAN, sigma=15, seed=0)


def scikit_scores(reference, image, data_range, **options):
    reference, image = reference.astype(float), image.astype(float)
    return pytest.approx(
        (
            metrics.peak_signal_noise_ratio(reference, image, data_range=data_range),
            metrics.structural_similarity(reference, image, data_range=data_range, **options),
            metrics.mean_squared_error(reference, image),
        ),
        rel=1e-7,
    )


def three(scores):
    return scores.psnr, scores.ssim, scores.mse


def test_agrees_with_scikit_image():
    scores = compare(CLEAN, NOISY)
    assert three(scores) == scikit_scores(CLEAN, NOISY, 255)
    assert scores.note == ""


@pytest.mark.parametrize(
    ("dtype", "low", "high", "expected"),
    [
        ("uint8", 10, 40, 255),
        ("int8", -5, 40, 255),
        ("uint16", 100, 3000, 4095),
        (">u2", 32800, 35000, 4095),
        ("int16", -20000, 30000, 50000),
        ("float32", -0.5, 1.5, 2),
        ("float64", 7, 7, 7),
        ("float16", 0, 0, 1),
    ],
)
def test_range_comes_from_the_reference_and_is_shown(dtype, low, high, expected):
    reference = np.linspace(low, high, 100).reshape(10, 10).astype(dtype)
    scores = compare(reference, reference.astype(float) + 2)
    assert scores.data_range == expected
    assert scores.psnr == pytest.approx(20 * math.log10(expected / 2))
    assert f"data range {expected}" in str(scores)


def test_range_can_be_set():
    scores = compare(CLEAN, NOISY, data_range=1000)
    assert scores.data_range == 1000
    assert three(scores) == scikit_scores(CLEAN, NOISY, 1000)


def test_ssim_of_large_float32_values_is_computed_in_float64():
    reference, image = (one.astype(np.float32) + 60000 for one in (CLEAN, NOISY))
    assert three(compare(reference, image, data_range=255)) == scikit_scores(reference, image, 255)


@pytest.mark.parametrize("unit", [1e-100, 1e-6, 1e6, 1e100])
def test_scores_do_not_depend_on_the_unit(unit):
    plain, scaled = compare(CLEAN * 1.0, NOISY * 1.0), compare(CLEAN * unit, NOISY * unit)
    assert (scaled.psnr, scaled.ssim) == pytest.approx((plain.psnr, plain.ssim))


@pytest.mark.parametrize(("axis", "channel_axis"), [(0, None), (0, 0), (1, 1), (2, -1)])
def test_three_planes_are_scored_one_by_one(axis, channel_axis):
    reference = np.stack([CLEAN, CLEAN[::-1], CLEAN // 2], axis)
    image = add_noise(reference, sigma=10, seed=1)
    scores = compare(reference, image, channel_axis=channel_axis)
    assert three(scores) == scikit_scores(reference, image, 255, channel_axis=axis)


def test_colours_without_a_channel_axis_warn():
    with pytest.warns(UserWarning, match="channel_axis"):
        compare(np.dstack([CLEAN] * 3), np.dstack([NOISY] * 3))


@pytest.mark.parametrize(("side", "window"), [(3, 3), (4, 3), (5, 5), (6, 5)])
def test_small_image_gets_a_smaller_window(side, window):
    reference, image = CLEAN[:side, :side], NOISY[:side, :side]
    scores = compare(reference, image)
    assert three(scores) == scikit_scores(reference, image, 255, win_size=window)
    assert f"{window}×{window}" in scores.note


@pytest.mark.parametrize("shape", [(1, 1), (1, 50), (2, 2)])
def test_thin_image_has_a_psnr_and_says_why_no_ssim(shape):
    scores = compare(np.zeros(shape, np.uint8), np.full(shape, 255, np.uint8))
    assert scores.psnr == pytest.approx(0)
    assert math.isnan(scores.ssim)
    assert "3×3" in scores.note


@pytest.mark.parametrize("image", [CLEAN, np.zeros((9, 9))])
def test_identical_images(image):
    assert three(compare(image, image)) == (math.inf, pytest.approx(1), 0)


@pytest.mark.parametrize("invalid", [np.nan, np.inf])
def test_invalid_borders_are_left_out(invalid):
    reference, image = CLEAN.astype(float), NOISY.astype(float)
    reference[:5], image[:, -8:] = invalid, invalid
    scores = compare(reference, image, data_range=255)
    assert three(scores) == scikit_scores(CLEAN[5:, :-8], NOISY[5:, :-8], 255)
    assert f"Left out {CLEAN.size - CLEAN[5:, :-8].size} of" in scores.note


def test_a_plane_of_nan_does_not_stretch_the_range():
    reference = np.stack([np.full(CLEAN.shape, np.nan), CLEAN + 1000.0])
    assert compare(reference, reference).data_range == np.ptp(CLEAN)


@pytest.mark.parametrize(
    ("image", "options", "error", "words"),
    [
        (CLEAN[1:], {}, ValueError, r"\(90, 110\).*\(89, 110\)"),
        (CLEAN > 9, {}, TypeError, "integers or floats"),
        (CLEAN * np.nan, {}, ValueError, "no pixel is finite"),
        (CLEAN, {"data_range": 0}, ValueError, "data_range must be above 0"),
        (CLEAN, {"data_range": "255"}, TypeError, "data_range"),
        (CLEAN, {"channel_axis": 2}, ValueError, "channel_axis"),
        (CLEAN, {"channel_axis": 0}, ValueError, "channel_axis"),
        (CLEAN, {"region": np.s_[:5]}, (TypeError, ValueError), "region"),
        (CLEAN, {"region": np.s_[200:, :]}, ValueError, "region"),
    ],
)
def test_bad_input_is_named(image, options, error, words):
    with pytest.raises(error, match=words):
        compare(CLEAN, image, **options)


@pytest.mark.parametrize("lazy", [np.asarray, lambda a: da.from_array(a, (2, 400, 300))])
@pytest.mark.parametrize("region", [None, np.s_[1:, 797:, 3:1027]])
def test_pieces_add_up_to_the_whole(lazy, region):
    reference = np.random.default_rng(0).integers(0, 4000, (2, 1027, 1030), np.uint16)
    image = add_noise(reference, sigma=300, seed=0)
    part = region or ...
    expected = scikit_scores(reference[part], image[part], 4095, channel_axis=0)
    assert three(compare(lazy(reference), lazy(image), region=region)) == expected


def test_zarr_against_numpy():
    stored = zarr.create_array({}, data=NOISY, chunks=(32, 32))
    assert compare(CLEAN, stored) == compare(CLEAN, NOISY)


def test_each_lazy_chunk_is_computed_once_and_few_are_held():
    computed = []

    def make(block_id=None):
        computed.append(block_id)
        return np.full((1024, 1024), 3, np.uint8)

    image = da.map_blocks(make, chunks=((1024,) * 3,) * 2, meta=np.empty((0, 0), np.uint8))
    tracemalloc.start()
    try:
        scores = compare(np.broadcast_to(np.uint8(1), image.shape), image)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert scores.mse == 4
    assert sorted(computed) == list(np.ndindex(3, 3))
    assert peak < image.size * 8


def test_progress_rises_to_one():
    seen = []
    compare(np.stack([CLEAN] * 4) * 1.0, np.stack([NOISY] * 4), progress=seen.append)
    assert seen == sorted(seen)
    assert (seen[0], seen[-1]) == (0, 1)
    assert len(set(seen)) > 4


@pytest.mark.parametrize("dtype", ["uint8", "float32"])
def test_raising_from_progress_cancels_a_huge_image(dtype):
    huge = da.zeros((50, 20_000, 20_000), dtype=dtype, chunks=(1, 2000, 2000))

    def cancel(fraction):
        if fraction > 0:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        compare(huge, huge, progress=cancel)

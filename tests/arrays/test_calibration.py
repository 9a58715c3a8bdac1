"""Dark and flat frames."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr

from benchmarks.scenes.handling import specimen
from napari_ria import denoise, denoise_stages
from tests.scenes import Camera, rms

SIDE = 112


@pytest.fixture
def camera():
    return Camera((SIDE, SIDE))


@pytest.fixture
def photons():
    return 4 + 25 * specimen(np.random.default_rng(5), SIDE)


def test_the_error_is_near_that_of_an_even_camera(camera, photons):
    even, truth = Camera((SIDE, SIDE), even=True), camera.truth(photons)
    raw = camera.expose(photons)
    result = denoise(raw, dark=camera.darks(), flat=camera.flats())
    assert result.dtype == raw.dtype
    best = rms(denoise(even.expose(photons)), truth)
    assert rms(result, truth) < 1.15 * best < rms(denoise(raw, check=False), truth)
    assert result.mean() == pytest.approx(truth.mean(), abs=0.3)


def test_a_dark_alone_keeps_the_shading_and_the_black_level(camera, photons):
    raw, shaded = camera.expose(photons), camera.truth(photons * camera.response)
    result = denoise(raw, dark=camera.darks(), dtype="float32")
    assert rms(result, shaded) < 0.95 * rms(denoise(raw, check=False), shaded)
    assert result.mean() == pytest.approx(shaded.mean(), abs=0.3)


def test_a_flat_alone_takes_out_the_shading(camera):
    result = denoise(camera.expose(np.full((SIDE, SIDE), 400.0)), flat=camera.flats())
    assert result[:12, :12].mean() == pytest.approx(result[50:62, 50:62].mean(), rel=0.02)


def test_a_flat_alone_finds_the_black_level_under_a_dim_background(camera, photons):
    raw, truth = camera.expose(photons), camera.truth(photons)
    result = denoise(raw, flat=camera.flats(), dtype="float32", check=False)
    assert rms(result, truth) < rms(denoise(raw, check=False), truth)
    assert result[:8, :8].mean() == pytest.approx(truth[:8, :8].mean(), abs=2)


def test_a_flat_of_ones_changes_next_to_nothing(camera, photons):
    raw = camera.expose(photons)
    result = denoise(raw, flat=np.ones(raw.shape), dtype="float32", check=False)
    assert rms(result, denoise(raw, dtype="float32", check=False)) < 0.1


def test_the_plane_of_a_data_array_goes_by_name(camera, photons):
    raw, dark = xr.DataArray(camera.expose(photons), dims=("y", "x")), camera.darks(5)
    turned = xr.DataArray(dark, dims=("t", "y", "x")).transpose("x", "t", "y")
    np.testing.assert_array_equal(denoise(raw, dark=turned), denoise(raw, dark=dark))


@pytest.mark.parametrize("count", [None, 2])
def test_few_frames_stamp_no_noise_on_the_result(photons, count):
    even = Camera((SIDE, SIDE), even=True)
    raw, truth = even.expose(photons), even.truth(photons)
    result = denoise(raw, dark=even.darks(count), flat=even.flats(count, 300), dtype="float32")
    assert rms(result, truth) < 1.05 * rms(denoise(raw, dtype="float32"), truth)


def test_dead_and_hot_pixels_are_filled(camera, photons):
    camera.response[20::17, 9::13], camera.offset[11::19, 15::21] = 0, 300
    broken = (camera.response == 0) | (camera.offset == 300)
    stages = denoise_stages(camera.expose(photons), dark=camera.darks(), flat=camera.flats())
    assert stages.impulses[broken].all()
    assert rms(stages.image[broken], camera.truth(photons)[broken]) < 4


def test_regions_and_lazy_tiles_get_their_own_part():
    camera = Camera((80, 1200))
    photons = np.tile(4 + 25 * specimen(np.random.default_rng(5), 80), (1, 15))
    raw, frames = camera.expose(photons), {"dark": camera.darks(8), "flat": camera.flats(4)}
    whole = denoise(raw, dtype="float32", **frames)
    part = denoise(raw, dtype="float32", region=np.s_[10:70, 1100:1190], **frames)
    assert rms(part, whole[10:70, 1100:1190]) < 0.4 * rms(whole, camera.truth(photons))
    lazy = {name: da.from_array(one, chunks=(3, 80, 300)) for name, one in frames.items()}
    result = denoise(da.from_array(raw, chunks=(80, 500)), dtype="float32", **lazy)
    np.testing.assert_allclose(result.compute(), whole, atol=1e-3)


def test_a_movie_loses_the_pattern_that_its_frames_share(camera, photons):
    movie = np.stack([camera.expose(photons) for _ in range(10)])
    truth, frames = camera.truth(photons), {"dark": camera.darks(), "flat": camera.flats()}
    result = denoise(movie, stack_axis=0, dtype="float32", **frames)
    assert rms(result, truth) < 0.75 * rms(denoise(movie[0], dtype="float32", **frames), truth)


@pytest.mark.parametrize("axis", [0, -1])
def test_each_channel_may_have_frames_of_its_own(photons, axis):
    cameras = [Camera((SIDE, SIDE), seed=seed) for seed in (1, 2)]
    scenes = photons, photons.T[::-1]
    raw = np.stack([one.expose(scene) for one, scene in zip(cameras, scenes, strict=True)], axis)
    dark = np.stack([one.darks() for one in cameras], axis or 1)
    flat = np.stack([one.flats() for one in cameras], axis or 1)
    truth = np.stack([cameras[0].truth(scene) for scene in scenes], axis)
    own = denoise(raw, channel_axis=axis, dark=dark, flat=flat)
    swapped = np.flip(dark, axis or 1)
    wrong = denoise(raw, channel_axis=axis, dark=swapped, flat=flat, check=False)
    assert rms(own, truth) < 0.9 * rms(wrong, truth)


def test_named_axes_and_the_published_method(camera, photons):
    raw, dark, flat = camera.expose(photons), camera.darks(), camera.flats()
    named = denoise(xr.DataArray(raw, dims=("y", "x")), dark=xr.DataArray(dark, dims=list("tyx")))
    np.testing.assert_array_equal(named, denoise(raw, dark=dark))
    truth = camera.truth(photons)
    blind = denoise(raw, method="global", check=False)
    assert rms(denoise(raw, method="global", dark=dark, flat=flat), truth) < rms(blind, truth)


@pytest.mark.parametrize(
    ("frames", "cause"),
    [
        (lambda camera: {"dark": camera.darks(2)[:, ::2, ::2]}, "binned 2×2"),
        (lambda camera: {"flat": camera.flats(2)[:, :100]}, "cropped"),
        (lambda camera: {"dark": camera.darks(), "flat": camera.darks()}, "no light"),
        (lambda camera: {"flat": camera.darks()}, "no light"),
        (lambda camera: {"dark": camera.flats(), "flat": camera.darks()}, "swapped"),
        (lambda camera: {"dark": camera.darks() + 200}, "brighter than the image"),
        (lambda camera: {"flat": camera.flats().clip(0, 4000)}, "saturated"),
        (lambda camera: {"dark": np.full((SIDE, SIDE), np.nan)}, "no finite value"),
    ],
)
def test_frames_that_cannot_be_right_are_refused_with_the_cause(camera, photons, frames, cause):
    with pytest.raises(ValueError, match=cause):
        denoise(camera.expose(photons), **frames(camera))


def test_no_array_is_changed(camera, photons):
    given = [camera.expose(photons) * 1.0, camera.darks(3) * 1.0, camera.flats(3) * 1.0]
    for one in given:
        one.flags.writeable = False
    assert np.isfinite(denoise(given[0], dark=given[1], flat=given[2])).all()


@pytest.mark.parametrize(("share", "count"), [(1, 1), (1, 6), (0.2, 6)])
def test_a_dark_that_shows_the_specimen_is_refused(camera, photons, share, count):
    darks = np.stack([camera.expose(10 * share * photons) for _ in range(count)])
    with pytest.raises(ValueError, match="dark shows the specimen"):
        denoise(camera.expose(10 * photons), dark=darks)


@pytest.mark.parametrize("pattern", ["glow", "quadrants"])
def test_a_dark_may_hold_all_that_an_empty_image_shows(pattern):
    y, x = np.indices((SIDE, SIDE))
    offsets = {"glow": 300 * np.exp(-np.hypot(y, x) / 25), "quadrants": 30 * ((y < 56) ^ (x < 56))}
    image, *darks = np.random.default_rng(0).normal(100 + offsets[pattern], 3, (13, SIDE, SIDE))
    assert denoise(image, dark=np.stack(darks)).std() < 1

"""Movies and volumes."""

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

from benchmarks.scenes.movies import movie
from benchmarks.stacks.generated import exposed
from napari_ria import Image, NoiseModel, Settings, add_noise, denoise, denoise_stages, run
from napari_ria.arrays import tiles
from napari_ria.ria.learned import correction
from napari_ria.ria.stacks.motion import find_motion
from napari_ria.ria.stacks.traces import denoise_traces
from tests.scenes import blobs, film, gain_in_db, rms, spots, tissue

STILL = tissue(64) / 12


def gain_of_stack_axis(clean, noisy=None):
    noisy = film(clean) if noisy is None else noisy
    return gain_in_db(clean, denoise(noisy), denoise(noisy, stack_axis=0))


def as_volume(noisy):
    """Planes in depth have no traces, so none gets back the noise that comes with its own light."""
    return run(Image(noisy, "ZYX"), Settings(stack_axis=0)).pixels


def firing(frames=48):
    rng, (y, x) = np.random.default_rng(1), np.mgrid[:64, :64]
    planes = np.stack([STILL / 3] * frames)
    for top, left in rng.uniform(6, 58, (7, 2)):
        trace = ndimage.gaussian_filter1d(20.0 * (rng.random(frames) < 0.06), 1.5)
        planes += trace[:, None, None] * np.exp(-((y - top) ** 2 + (x - left) ** 2) / 24)
    return planes


def beads(tracks, height):
    distances = np.indices((96, 96))[:, None] - tracks[..., None, None]
    return 100 + height * np.exp(-np.square(distances).sum(axis=1) / 3).sum(axis=1)


def drifting(frames=16):
    steps = np.cumsum(np.random.default_rng(2).normal(0.4, 0.6, (frames, 2)), axis=0)
    return np.stack([ndimage.shift(tissue(96) / 6, step)[24:88, 24:88] for step in steps])


def test_firing_cells_gain():
    assert gain_of_stack_axis(firing()) > 4


def test_drift_is_followed_and_each_plane_keeps_its_place():
    clean = drifting()
    noisy = film(clean)
    result = denoise(noisy, stack_axis=0)
    assert gain_in_db(clean, denoise(noisy), result) > 3
    shifts = []
    for plane, truth in zip(result, clean, strict=True):
        slopes = np.reshape(np.gradient(truth), (2, -1)).T
        shifts.append(np.linalg.lstsq(slopes, (plane - truth).ravel())[0])
    assert rms(shifts, 0) < 0.1


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "change", ["firing", "bleaching", "background", "wave", "one side", "tilt"]
)
def test_a_change_of_brightness_is_not_taken_for_motion(change, seed):
    time, x = np.linspace(0, 1, 48)[:, None, None], np.arange(96)
    still = tissue(192)[32 * seed :][:96, 96:] / 6
    cells = 3 + 40 * blobs((96, 96), seed)
    clean = {
        "firing": firing,
        "bleaching": lambda: 3 + (cells - 3) * np.exp(-2 * time) + still / 4,
        "background": lambda: still + cells * 2 * time,
        "wave": lambda: cells * (1.2 + np.sin(x / 12 - 8 * time)),
        "tilt": lambda: 8 * still * (1 + time * np.linspace(-0.9, 0.9, 96)) * cells / 20,
        "one side": lambda: still * np.exp(-3 * time * (x > 40)),
    }[change]()
    assert find_motion(2 * np.sqrt(film(clean, seed).clip(0) + 1.4)) is None


@pytest.mark.parametrize("seed", range(12))
def test_cells_that_light_up_in_a_short_movie_are_not_taken_for_motion(seed):
    rng, (y, x) = np.random.default_rng(seed), np.mgrid[:96, :96]
    clean = np.stack([3 + 15 * blobs((96, 96), seed)] * 24)
    for top, left, start in rng.uniform(0, (96, 96, 24), (6, 3)):
        trace = 8 * np.exp((start - np.arange(24)) / 6) * (np.arange(24) > start)
        clean += trace[:, None, None] * (np.hypot(y - top, x - left) < 5)
    assert find_motion(2 * np.sqrt(film(clean, seed).clip(0) + 1.4)) is None


@pytest.mark.parametrize("beside", ["nothing", "moving spots", "a flash"])
def test_no_track_flicker_or_flash_is_drawn_into_an_empty_area(beside):
    rng, clean = np.random.default_rng(0), np.full((32, 96, 96), 100.0)
    if beside == "moving spots":
        tracks = rng.uniform((8, 8), (20, 88), (12, 2)).T + rng.normal(0, 0.7, (32, 2, 12)).cumsum(
            0
        )
        clean = beads(tracks, 8)
    elif beside == "a flash":
        clean[16, 4:24] += 10 * blobs((20, 96))
    empty = denoise(rng.normal(clean, 1), stack_axis=0)[:, 48:] - 100
    # The noise has a deviation of 1, and a 3-D blur of 2 pixels would leave 0.053.
    assert empty.std() < 0.05
    assert abs(empty).max() < 0.5
    # Each plane keeps its own mean over a Gaussian of 8 pixels, which alone gives 0.05.
    assert np.diff(empty, axis=0).std() < 0.06
    assert np.ptp(empty.mean(axis=(1, 2))) < 0.1
    assert np.ptp(empty.max(axis=0)) < 0.5


def test_a_wavelet_fusion_uses_no_network(monkeypatch):
    monkeypatch.delattr(correction, "predict")
    noisy = film(firing(16)) + np.random.default_rng(1).normal(0, 1, (64, 64))
    assert gain_in_db(firing(16), noisy, denoise(noisy, stack_axis=0, fusion="gated")) > 8


def test_a_volume_gains():
    field = np.random.default_rng(0).normal(size=(20, 64, 64))
    field = ndimage.gaussian_filter(field, (2, 1.5, 1.5))
    assert gain_of_stack_axis(3 + 8 * (field / field.std()).clip(0) ** 2) > 1.5


@pytest.mark.parametrize("count", [2, 5, 14])
def test_unrelated_planes_lose_next_to_nothing(count):
    clean = np.stack([4 + 30 * blobs((64, 64), seed) for seed in range(count)])
    clean[1] = STILL
    films = [film(clean, seed) for seed in range(3)]
    gains = [gain_in_db(clean, run(Image(one, "ZYX")).pixels, as_volume(one)) for one in films]
    assert np.mean(gains) > -0.15


def test_a_change_of_scene_is_sharp():
    clean = np.stack([STILL] * 10 + [5 + 20 * blobs((64, 64))] * 10)
    errors = denoise(film(clean), stack_axis=0) - clean
    change = clean[10] - clean[9]
    change -= change.mean()
    assert max(abs(np.sum(errors[t] * change) / np.sum(change**2)) for t in (9, 10)) < 0.04


def test_a_single_blink_survives_and_does_not_leak():
    clean = np.stack([STILL] * 30)
    y, x = np.mgrid[:64, :64]
    blink = 22 * np.exp(-((y - 30) ** 2 + (x - 41) ** 2) / (2 * 1.3**2))
    clean[13] += blink
    # One frame's noise is a tenth of the blink, so several films are averaged.
    found = np.mean([denoise(film(clean, seed), stack_axis=0) for seed in range(5)], axis=0) - STILL
    observed = np.sum(found * blink, axis=(1, 2)) / np.sum(blink**2)
    assert observed[13] > 0.7
    assert max(observed[12], observed[14]) < 0.06


def test_weak_hot_pixels_go_and_a_still_bead_stays():
    beads, centres = spots(64, sigma=0.7, step=32)
    clean = np.stack([10 + 30 * beads] * 40)
    noisy = film(clean)
    noisy[:, 5::13, 7::13] += 9
    result = denoise(noisy, stack_axis=0).mean(axis=0)
    assert abs(result - clean[0])[5::13, 7::13].mean() < 1
    assert result[centres].mean() > 37


def test_impulses_and_masked_pixels_are_left_out():
    clean = 8 * firing(24)
    noisy = add_noise(clean, sigma=10, impulse_density=0.3, value_range=(0, 255), seed=0)
    mask = np.ones(clean.shape, bool)
    mask[5:9, 20:40, 10:50] = False
    noisy[~mask] = 99
    result = denoise(noisy, stack_axis=0, mask=mask)
    assert (result[~mask] == 99).all()
    assert gain_in_db(clean[mask], denoise(noisy, mask=mask)[mask], result[mask]) > 2


def test_planes_that_were_rescaled_are_weighed_by_their_own_noise():
    light = np.geomspace(10, 0.5, 16)[:, None, None]
    noisy = (film(STILL * light) / light).astype(np.float32)
    assert rms(as_volume(noisy)[-1], STILL) < 0.4 * rms(denoise(noisy[-1]), STILL)


@pytest.mark.parametrize("clean", [firing(30), drifting(10)], ids=["firing", "drifting"])
def test_the_stages_hold_for_stacks(clean):
    noisy = film(clean)
    stages = denoise_stages(noisy, stack_axis=0)
    np.testing.assert_array_equal(stages.image, denoise(noisy, stack_axis=0))
    errors = stages.image - clean
    assert np.mean(abs(errors) < 2 * stages.uncertainty) > 0.88
    assert 1 / 1.5 < rms(stages.uncertainty, 0) / rms(errors, 0) < 1.5
    assert all(rms(errors, 0) < rms(fit, clean) < rms(noisy, clean) / 2 for fit in stages.fits)


def test_windows_leave_no_seam_and_a_region_or_a_lazy_array_gives_the_same(monkeypatch):
    monkeypatch.setattr(tiles, "WINDOW", 24)
    noisy = film(np.stack([STILL[:48, :48]] * 56))
    result = as_volume(noisy)
    steps = np.diff(result - result.mean(axis=(1, 2), keepdims=True), axis=0).std(axis=(1, 2))
    assert steps.max() < 0.3 * rms(result, STILL[:48, :48])
    result = denoise(noisy, stack_axis=0)
    for planes in (slice(17, 18), slice(20, 45), slice(55, 56)):
        part = denoise(noisy, stack_axis=0, region=(planes, slice(None), slice(None)))
        np.testing.assert_array_equal(part, result[planes])
    lazy = denoise(da.from_array(noisy, (5, 48, 48)), stack_axis=0)
    np.testing.assert_array_equal(lazy.compute(), result)


@pytest.mark.parametrize("contrast", [100, 300])
def test_following_drift_does_not_blunt_bright_sharp_detail(contrast):
    fine = tissue(320) / 255
    views = [fine[t : t + 256, 2 * t : 2 * t + 256] for t in range(30)]
    clean = 100 + contrast * np.reshape(views, (30, 64, 4, 64, 4)).mean(axis=(2, 4))
    noisy = np.random.default_rng(0).normal(clean, 1)
    options = {"noise": NoiseModel(read_noise=1), "exclude_impulses": False, "check": False}
    together = denoise(noisy, stack_axis=0, **options)
    assert gain_in_db(clean, denoise(noisy, **options), together) > -0.1


def test_bright_cells_that_grow_and_bend_come_out_no_worse_than_plane_by_plane():
    (y, x), time = np.mgrid[:80, :80], np.arange(16)[:, None, None]
    along = (y - 40) / (1 + time / 12)
    across = abs(x - 40 - time * np.sin(y / 14) / 2) - 5
    rods = (abs(across) < 4) * (along % 13 > 2) * (abs(along) < 24)
    clean = 30 + 1500 * ndimage.gaussian_filter(rods * 1.0, (0, 1.3, 1.3))
    assert gain_of_stack_axis(clean) > -0.4


def test_bright_beads_that_drift_draw_no_stripes_along_the_edges():
    rng = np.random.default_rng(1)
    tracks = rng.uniform(20, 76, (2, 14)) + rng.normal(0.3, 0.4, (8, 2, 1)).cumsum(axis=0)
    clean = beads(tracks, 1000)
    errors = denoise(rng.normal(clean, 1), stack_axis=0) - clean
    for edges in (errors[:, [0, 1, -2, -1]], errors[:, :, [0, 1, -2, -1]]):
        assert edges.std() < 0.15


@pytest.mark.parametrize(
    ("name", "planes", "least"), [("drift", 4, 0.3), ("z-stack", 4, 1.5), ("deformation", 16, 0.3)]
)
def test_fine_detail_under_impulses_still_gains(name, planes, least):
    clean = np.round(30 + 190 * movie(name, planes, 80))
    noisy = add_noise(clean, sigma=8, impulse_density=0.3, value_range=(0, 255), seed=0)
    assert gain_of_stack_axis(clean, noisy) > least


def test_a_masked_border_does_not_cost_the_gain():
    clean = 30 + 170 * movie("bleaching", 16, 80)
    noisy = np.random.default_rng(0).normal(clean, 25)
    inside = np.hypot(*(np.indices((80, 80)) - 40)) < 36
    assert gain_of_stack_axis(clean * inside, noisy * inside) > 5


@pytest.mark.parametrize(("planes", "height"), [(3, 20), (8, 20), (24, 10), (24, 30), (60, 10)])
def test_diffusing_particles_come_out_no_worse_than_plane_by_plane(planes, height):
    rng = np.random.default_rng(0)
    tracks = rng.uniform(10, 86, (2, 14)) + rng.normal(0, 0.6, (planes, 2, 14)).cumsum(axis=0)
    clean = beads(tracks, height)
    noisy = rng.normal(clean, 1)
    assert gain_in_db(clean, denoise(noisy), denoise(noisy, stack_axis=0)) > -0.1


@pytest.mark.parametrize("name", ["drift", "deformation"])
def test_a_dim_moving_scene_gains(name):
    noisy, clean = exposed(movie(name, 64, 96), 0)
    assert gain_in_db(clean, noisy, denoise(noisy, stack_axis=0, check=False)) > 10


def test_the_tiles_of_a_movie_leave_no_seam(monkeypatch):
    monkeypatch.setattr(tiles, "_EDGES", (64,))
    monkeypatch.setattr(tiles, "_MOST_JOINT_VALUES", 1)
    clean = tissue(128) / 12 * np.linspace(1, 0.7, 24)[:, None, None]
    noisy = film(clean)
    result = denoise(da.from_array(noisy), stack_axis=0)
    assert result.chunks[1:] == ((64, 64), (64, 64))
    errors = result.compute() - clean
    for axis in (1, 2):
        steps = np.diff(errors, axis=axis).std(axis=(0, 3 - axis))
        assert steps[63] < 1.3 * np.median(steps)


def test_what_a_tile_reads_does_not_grow_with_the_movie():
    def largest(frames):
        source = da.zeros((frames, 600, 600), chunks=(1, 600, 600))
        result = denoise(source, stack_axis=0, noise=NoiseModel(read_noise=1), check=False)
        return np.prod(result.chunksize)

    assert largest(10_000) <= 1.1 * largest(1000) < 5e6


@pytest.mark.parametrize("shape", [(2, 1, 1), (9, 3, 50), (30, 9, 9), (3, 25, 31), (13, 24, 90)])
@pytest.mark.parametrize("axis", ["stack_axis", "channel_axis"])
def test_odd_shapes_and_planes_without_data(shape, axis):
    noisy = np.random.default_rng(0).normal(100, 10, shape)
    noisy[0], noisy[-1, :, : shape[2] // 2] = 0, np.nan
    stages = denoise_stages(noisy, check=False, **{axis: 0})
    np.testing.assert_array_equal(np.isnan(stages.image), np.isnan(noisy))
    assert np.isfinite(stages.uncertainty).all()
    assert not stages.image[0].any()
    assert np.nanstd(stages.image[1:]) <= np.nanstd(noisy[1:])


def test_a_trace_loses_its_noise_and_keeps_its_jumps():
    trace = np.repeat([0.0, 12, 0, 0], 25)[:, None]
    trace[80] = 15
    noisy = np.random.default_rng(0).normal(trace, 1).astype(np.float32)
    result = denoise_traces(noisy, np.ones(1))
    assert rms(result, trace) < 0.6
    assert result[80] > 12 > 1.5 > abs(result[[79, 81]]).max()
    np.testing.assert_allclose(denoise_traces(noisy, np.full(1, 1e-4)), noisy, atol=1e-3)


def test_a_volume_that_is_easy_plane_by_plane_still_gains():
    noisy, clean = exposed(movie("z-stack", 32, 96, 1), 1)
    assert gain_of_stack_axis(clean, noisy) > 0.3


@pytest.mark.parametrize("axis", ["stack_axis", "channel_axis"])
def test_a_given_noise_that_is_far_too_small_changes_next_to_nothing(axis):
    image = 1e9 * np.stack(
        [tissue(64), tissue(64) + 30 * blobs((64, 64)), tissue(64).T / 9 + tissue(64)]
    )
    options = {"noise": NoiseModel(read_noise=1), "exclude_impulses": False, "check": False}
    np.testing.assert_allclose(denoise(image, **options, **{axis: 0}), image, rtol=0.01)


def test_a_lone_spot_that_shows_only_in_the_mean_of_an_empty_movie_is_kept():
    y, x = np.ogrid[:64, :64]
    spot = 2 * np.exp(-((y - 30.3) ** 2 + (x - 35.4) ** 2) / 3.4)
    movie = np.random.default_rng(0).poisson(10 + spot, (100, 64, 64)).astype(np.float32)
    found = denoise(movie, stack_axis=0).mean(axis=0) - 10
    assert found[spot > 0.1].sum() / spot[spot > 0.1].sum() == pytest.approx(1, abs=0.25)

"""Light is kept, unless the image shows that it is the detector's."""

import warnings

import numpy as np
import pytest
from scipy import ndimage

from benchmarks.scenes.handling import expose, plain, specimen
from napari_ria import Image, Settings, add_noise, denoise, denoise_stages, estimate_noise, run
from tests.scenes import gain_in_db, rms, tissue

SIDE = 192


@pytest.fixture(params=[0, 1])
def rng(request):
    return np.random.default_rng(request.param)


def beads(rng, widths, count=110):
    y, x = np.indices((SIDE, SIDE))
    photons = np.full((SIDE, SIDE), 0.03)
    for row, column in rng.uniform(4, SIDE - 4, (count, 2)):
        distance = ((y - row) / widths[0]) ** 2 + ((x - column) / widths[1]) ** 2
        photons += rng.uniform(25, 110) * np.exp(-distance / 2)
    return photons


@pytest.mark.parametrize("widths", [(0.5, 1.4), (1.6, 0.45), (0.5, 0.5)])
def test_thin_beads_keep_their_light(rng, widths):
    raw = rng.poisson(beads(rng, widths)).astype(np.uint16)
    result = run(Image.of(raw))
    assert result.pixels.mean() == pytest.approx(raw.mean(), rel=0.005)
    assert result.figures[0].light_change == pytest.approx(0, abs=0.005)


@pytest.mark.parametrize("widths", [(0.5, 1.5), (2, 0.35), (0.55, 0.55)])
@pytest.mark.parametrize("count", [6, 110])
def test_bright_thin_beads_stay_however_few_or_long(rng, widths, count):
    raw, truth = expose(rng, 5 + 10 * beads(rng, widths, count))
    result = run(Image.of(raw))
    bright = truth > truth.min() + 100
    assert rms(result.pixels[bright], truth[bright]) < 3 * rms(raw[bright], truth[bright])
    assert not result.warnings


@pytest.mark.parametrize("shape", [(2, 2), (1, 6), (5, 1)])
def test_ragged_clusters_are_no_beads(rng, shape):
    raw, truth = plain(rng, side=SIDE)
    hot = ndimage.maximum_filter(rng.random(raw.shape) < 0.001, shape)
    result = run(Image.of(raw + hot * rng.lognormal(6.5, 1, raw.shape)))
    assert np.mean(result.pixels[hot] > truth[hot] + 100) < 0.15
    assert not result.warnings


@pytest.mark.parametrize("on_the_cell", [True, False])
def test_a_few_spikes_among_counts_stay_if_they_follow_the_specimen(rng, on_the_cell):
    cell = np.hypot(*(np.indices((64, 64)) - 30)) < 12
    raw = rng.poisson(0.2 + 8 * ndimage.gaussian_filter(1.0 * cell, 2))
    at = rng.choice(np.flatnonzero(cell == on_the_cell), 12, replace=False)
    raw.flat[at] += rng.integers(80, 300, 12)
    kept = denoise(raw, dtype="float32").sum() / raw.sum()
    assert kept == pytest.approx(1, abs=0.02) if on_the_cell else kept < 0.8


def test_a_few_dozen_photons_keep_their_light(rng):
    raw = 64 * (rng.random((SIDE, SIDE)) < 0.0005 + 0.004 * specimen(rng, SIDE)).astype(np.uint16)
    result = run(Image.of(raw), Settings(dtype="float32"))
    assert result.pixels.sum() == pytest.approx(raw.sum(), abs=3 * 64)
    assert not result.warnings


def test_one_towering_hot_pixel_among_thin_beads_goes(rng):
    raw, truth = expose(rng, 5 + 4 * beads(rng, (0.5, 1.4)))
    at = np.unravel_index(ndimage.maximum_filter(truth, 7)[8:-8, 8:-8].argmin(), (SIDE - 16,) * 2)
    raw[at[0] + 8, at[1] + 8] = 60_000
    assert denoise(raw).max() < 1.2 * truth.max()


def test_hot_pixels_among_thin_beads_still_go(rng):
    raw, truth = expose(rng, 5 + 4 * beads(rng, (0.5, 1.4)))
    hot = (rng.random(raw.shape) < 0.003) & (truth < truth.min() + 1)
    result = denoise(raw + 1500 * hot)
    assert np.mean(result[hot] > truth[hot] + 100) < 0.1
    bright = truth > truth.min() + 100
    assert result[bright].sum() == pytest.approx(raw[bright].sum(), rel=0.02)


@pytest.mark.parametrize(("rate", "black", "read"), [(0.03, -1, 1.5), (0.008, 0, 0.4)])
def test_lone_photon_pulses_keep_their_light(rng, rate, black, read):
    pulses = rng.gamma(2 * rng.poisson(rate * (0.25 + specimen(rng, SIDE))), 15)
    raw = rng.normal(pulses + black, read).round().clip(0, 255).astype(np.uint8)
    result = run(Image.of(raw), Settings(dtype="float32"))
    assert result.pixels.mean() == pytest.approx(raw.mean(), rel=0.03)
    assert result.pixels.std() < 0.5 * raw.std()


@pytest.mark.parametrize("blur", [1.3, 1.7])
def test_widely_blurred_noise_is_removed(rng, blur):
    truth = 200 + 120 * ndimage.gaussian_filter(specimen(rng, 256), 3)
    grain = ndimage.gaussian_filter(rng.normal(size=truth.shape), blur)
    raw = truth + 10 * grain / grain.std()
    assert gain_in_db(truth, raw, denoise(raw)) > 2


@pytest.mark.parametrize("mark", [-3.4028235e38, 3.4028235e38, 1e20, -1e13])
def test_a_mark_for_no_data_is_copied_and_spoils_nothing(mark):
    rng = np.random.default_rng(0)
    raw, truth = plain(rng, side=128)
    gaps = rng.random(raw.shape) < 0.01
    marked = np.where(gaps, mark, raw).astype(np.float32)
    result = denoise(marked)
    np.testing.assert_array_equal(result[gaps], marked[gaps])
    assert rms(result[~gaps], truth[~gaps]) < 1.05 * rms(denoise(raw), truth)


def test_hot_squares_go(rng):
    raw, truth = plain(rng, side=SIDE)
    hot = np.kron(rng.random((SIDE // 2,) * 2) < 0.004, np.ones((2, 2), bool))
    result = denoise(raw + hot * rng.uniform(700, 1100, raw.shape))
    assert np.mean(result[hot] > truth[hot] + 100) < 0.05


@pytest.mark.parametrize("shift", [0, 0.25, 0.5])
@pytest.mark.parametrize("hot_pixels", [0, 25])
def test_one_sharp_bead_stays_where_hot_pixels_go(rng, shift, hot_pixels):
    profile = np.exp(-((np.arange(80) - 40 - shift) ** 2) / (2 * 0.52**2))
    raw, truth = expose(rng, 6 + 3000 * np.outer(profile, profile) / profile.sum() ** 2)
    hot = rng.choice(80 * 30, hot_pixels, replace=False)
    raw.flat[hot] += 900
    result, near = denoise(raw, dtype="float32") - truth.min(), np.s_[37:44, 37:44]
    assert result[near].sum() == pytest.approx((truth - truth.min())[near].sum(), rel=0.1)
    assert result[:30].max() < 50


@pytest.mark.parametrize("shape", [(1, 1), (2, 2), (1, 5), (3, 3)])
def test_one_tall_defect_goes(rng, shape):
    raw, truth = expose(rng, np.full((64, 64), 8.0))
    raw[30 : 30 + shape[0], 20 : 20 + shape[1]] += 6000
    assert denoise(raw).max() < truth.max() + 30


@pytest.mark.parametrize("photons", [0.008, 0.04])
@pytest.mark.parametrize("gain", [90, 600])
def test_an_emccd_keeps_its_rare_photons(rng, photons, gain):
    raw = rng.normal(rng.gamma(rng.poisson(photons, (128, 128)), gain) + 200, 8)
    assert denoise(raw).mean() - 200 == pytest.approx(raw.mean() - 200, rel=0.05)


def test_pulses_above_faint_dark_counts_keep_their_light(rng):
    shape = (12, 40, 40)
    raw = rng.poisson(0.01, shape) + (rng.random(shape) < 0.008) * rng.gamma(4, 90, shape).round()
    assert denoise(raw).sum() == pytest.approx(raw.sum(), rel=0.05)


def test_a_counting_camera_loses_the_pixels_that_stay_hot(rng):
    hot = rng.random((64, 64)) < 0.005
    raw = rng.poisson(0.15 + 120 * hot, (10, 64, 64))
    assert denoise(raw, stack_axis=0)[:, hot].max() < 3


@pytest.mark.parametrize("ground", [0.4, 0.8, 1.5])
def test_zeros_beside_bright_cells_are_counts(rng, ground):
    cell = np.hypot(*(np.indices((128, 128)) - 50)) < 30
    raw = rng.poisson(ground + 150 * ndimage.gaussian_filter(1.0 * cell, 3)).astype(np.float32)
    away = ~ndimage.binary_dilation(cell, iterations=12)
    assert denoise(raw)[away].mean() == pytest.approx(raw[away].mean(), rel=0.04)


def test_a_black_level_under_zero_costs_no_light(rng):
    raw = rng.normal(rng.poisson(0.3, (96, 96)) * 30 - 8, 9).clip(0).round()
    assert denoise(raw).mean() == pytest.approx(raw.mean(), rel=0.02)


@pytest.mark.parametrize("scale", [1, 16])
@pytest.mark.parametrize("level", [20, 3000])
def test_a_time_stamp_is_copied(rng, level, scale):
    raw = rng.poisson(level * scale, (5, 48, 64)).astype(np.uint16)
    stamp = [0, 0, 0x01, 0x37, 0x20, 0x24, 0x11, 0x05, 0x16, 0x42, 0x09, 0x73, 0x18, 0x55]
    raw[:, 0, :14] = np.multiply(stamp, scale)
    raw[:, 0, 3] += scale * np.arange(5, dtype=np.uint16) // 2
    stages = denoise_stages(raw, stack_axis=0)
    np.testing.assert_array_equal(stages.image[:, 0, :14], raw[:, 0, :14])
    assert stages.excluded.sum() == 5 * 14


def test_a_stamp_of_any_other_form_is_copied(rng):
    raw = rng.poisson(400, (48, 96)).astype(np.uint16)
    raw[0, :24] = rng.integers(0, 256, 24)
    np.testing.assert_array_equal(denoise(raw)[0, :24], raw[0, :24])


@pytest.mark.parametrize("levels", [(0, 1), (0, 255), (0.0, 0.5), (0, 100, 200)])
def test_a_fine_mask_has_no_noise(rng, levels):
    grain = ndimage.gaussian_filter(rng.normal(size=(96, 96)), 0.65)
    cuts = np.quantile(grain, np.arange(1, len(levels)) / len(levels))
    mask = np.array(levels)[np.digitize(grain, cuts)]
    np.testing.assert_array_equal(denoise(mask), mask)


def test_the_frames_of_a_one_bit_detector_are_no_mask(rng):
    chance = 0.1 + 0.5 * specimen(rng, 96)
    raw = (rng.random(chance.shape) < chance).astype(np.float32)
    assert gain_in_db(chance, raw, denoise(raw)) > 8


@pytest.mark.parametrize("width", [0.75, 1.1])
@pytest.mark.parametrize("shading", [0, 1.5])
def test_a_bright_grain_is_not_smoothed(rng, width, shading):
    grain = ndimage.gaussian_filter(rng.normal(size=(160, 160)), width)
    light = 1500 * (1 + np.linspace(0, shading, 160))
    raw, truth = expose(rng, light * np.exp(0.22 * grain / grain.std()))
    assert rms(denoise(raw, check=False), truth) < 1.15 * rms(raw, truth)


@pytest.mark.parametrize("share", [0.04, 0.25])
def test_spikes_in_a_line_scan_are_no_offsets(rng, share):
    fired = rng.random((400, 1)) < share
    cell = abs(np.arange(120) - 60) < 45
    raw, _ = expose(rng, 4 + cell * (40 + 12 * fired))
    assert estimate_noise(raw).row_offsets == estimate_noise(raw.T).column_offsets == 0
    calm, _ = expose(rng, np.broadcast_to(4 + 40 * cell, raw.shape))
    assert estimate_noise(calm + rng.normal(0, 4, fired.shape)).row_offsets > 3


def test_a_grain_that_stays_gets_a_warning(rng):
    grain = ndimage.gaussian_filter(rng.normal(size=(256, 256)), 2.5)
    with pytest.warns(Warning, match="grain"):
        denoise(100 + 5 * grain / grain.std())


@pytest.mark.parametrize("kind", ["plain", "hot", "dark frame", "salt and pepper"])
def test_the_detectors_own_faults_get_no_warning(rng, kind):
    hot = (rng.random((SIDE, SIDE)) < 0.01) * rng.lognormal(5.5, 1, (SIDE, SIDE))
    raw = {
        "plain": plain(rng, side=SIDE)[0],
        "hot": plain(rng, side=SIDE)[0] + hot,
        "dark frame": rng.normal(100 + hot, 2),
        "salt and pepper": add_noise(tissue(SIDE), sigma=10, impulse_density=0.3, seed=1),
    }[kind]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        stages = denoise_stages(raw)
    assert stages.image.std() < raw.std()
    assert not stages.noise.undersampled

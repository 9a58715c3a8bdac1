"""Light is kept where the image shows whose it is, and is never changed in silence."""

import warnings

import numpy as np
import pytest
from scipy import ndimage

from benchmarks.scenes.handling import expose, plain, specimen
from napari_ria import Image, NoiseModel, Settings, add_noise, denoise, denoise_stages, run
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
    assert not any("exclude_impulses" in one for one in result.warnings)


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
def test_a_few_spikes_raise_a_doubt_only_if_they_follow_the_specimen(rng, on_the_cell):
    cell = np.hypot(*(np.indices((64, 64)) - 30)) < 12
    raw = rng.poisson(0.2 + 8 * ndimage.gaussian_filter(1.0 * cell, 2))
    places = np.flatnonzero(cell if on_the_cell else np.ones_like(cell))
    raw.flat[rng.choice(places, 12, replace=False)] += rng.integers(80, 300, 12)
    result = run(Image.of(raw))
    is_kept = result.pixels.sum() > 0.97 * raw.sum()
    assert (is_kept or any("exclude_impulses" in one for one in result.warnings)) == on_the_cell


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


def test_beads_that_a_given_model_calls_hot_get_a_warning_with_the_share(rng):
    raw = rng.normal(100 + rng.poisson(3 * beads(rng, (0.4, 0.4))), 1.5)
    noise = NoiseModel(read_noise=1.5, gain=1, black_level=100, hot=0.003)
    result = run(Image.of(raw), Settings(noise=noise))
    lost = 1 - (result.pixels - 100).sum() / (raw - 100).sum()
    assert lost > 0.2
    (warning,) = [one for one in result.warnings if "exclude_impulses" in one]
    assert int(warning.split("%")[0].split()[-1]) == pytest.approx(100 * lost, abs=12)
    kept = denoise(raw, noise=noise, exclude_impulses=False, check=False)
    assert (kept - 100).sum() == pytest.approx((raw - 100).sum(), rel=0.05)


def test_darkness_that_a_given_model_calls_pepper_gets_a_warning(rng):
    raw = rng.poisson(np.full((SIDE, SIDE), 0.3))
    result = run(Image.of(raw), Settings(noise=NoiseModel(read_noise=0.5, pepper=0.7)))
    assert result.pixels.sum() > 1.5 * raw.sum()
    assert any("filled in as pepper" in one for one in result.warnings)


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

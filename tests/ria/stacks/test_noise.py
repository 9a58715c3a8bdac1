"""Stacks whose noise is not independent from plane to plane, or cannot be read in one plane."""

from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

from napari_ria import NoiseModel, assess, check_noise, denoise, denoise_stages, estimate_noise
from napari_ria.noise.estimation import local_model
from tests.scenes import blobs, film, rms, spots

CELLS = (6 + 25 * blobs((80, 80))) * np.linspace(1, 0.8, 32)[:, None, None]


def error(noisy, clean=CELLS):
    return rms(denoise(noisy, stack_axis=0), clean)


@pytest.fixture(scope="module")
def usual():
    return error(film(CELLS))


def with_pattern(clean, deviation=1.5):
    return film(clean) + np.random.default_rng(1).normal(0, deviation, clean.shape[1:])


def test_a_plain_stack_has_a_plain_model():
    noise = estimate_noise(film(CELLS))
    assert (noise.fixed_pattern, noise.lag_correlation, noise.planes_differ) == (0, (), False)
    assert noise.variance(15) == pytest.approx(16, rel=0.06)


def test_a_fixed_pattern_is_measured_and_removed():
    noisy = with_pattern(CELLS)
    noise = estimate_noise(noisy)
    assert noise.fixed_pattern == pytest.approx(1.5, rel=0.12)
    assert noise.variance(15) == pytest.approx(16 + 1.5**2, rel=0.06)
    stages = denoise_stages(noisy, stack_axis=0)
    assert rms(stages.image, CELLS) < 0.3 * 1.5
    assert 1 / 1.5 < rms(stages.uncertainty, 0) / rms(stages.image, CELLS) < 1.5


def test_a_still_sharp_bead_is_no_part_of_the_pattern():
    beads, centres = spots(80, sigma=0.7, step=20)
    clean = np.stack([10 + 40 * beads] * 32)
    result = denoise(with_pattern(clean), stack_axis=0).mean(axis=0)
    assert result[centres].mean() == pytest.approx(50, rel=0.08)


def test_a_still_specimen_with_fine_grain_is_no_pattern_and_shows_its_gain():
    grain = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(80, 80)), 0.75)
    clean = np.stack([(20 + 400 * blobs((80, 80))) * np.exp(0.3 * grain / grain.std())] * 16)
    noisy = film(clean)
    noise = estimate_noise(noisy)
    assert noise.fixed_pattern == 0
    assert noise.variance(150) == pytest.approx(151, rel=0.12)
    assert error(noisy, clean) < 1.4 * rms(noisy.mean(axis=0), clean[0])
    # With no axis named, the same model serves each plane.
    assert denoise_stages(noisy[:, :40]).noise.gain == pytest.approx(1, rel=0.15)


def test_the_tops_of_a_still_grain_are_no_hot_pixels():
    grain = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(500, 500)), 0.7)
    clean = np.stack([400 * np.exp(0.25 * grain / grain.std())] * 8)
    result = denoise(film(clean), stack_axis=0, noise=NoiseModel(gain=1, read_noise=1), check=False)
    assert (clean - result).mean(axis=0).max() < 100


@pytest.mark.parametrize("frames", [2, 4])
def test_a_running_average_is_measured_and_whitened(frames, usual):
    noisy, clean = (ndimage.uniform_filter1d(one, frames, 0) for one in (film(CELLS), CELLS))
    lags = estimate_noise(noisy).lag_correlation
    assert lags[: frames - 1] == pytest.approx(1 - np.arange(1, frames) / frames, abs=0.08)
    assert error(noisy, clean) < 1.3 * usual
    assert "frames share" in assess(noisy, stack_axis=0).reason


def test_a_specimen_that_changes_slowly_is_no_running_average():
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(24, 80, 80)), (2, 1, 1))
    assert estimate_noise(film(200 + 40 * field / field.std())).lag_correlation == ()


def test_repeated_frames_count_once():
    order = np.repeat(np.arange(32), 1 + np.arange(32) % 3)
    noisy = film(CELLS)
    noise = estimate_noise(noisy[order])
    assert noise.lag_correlation == ()
    assert noise.variance(15) == pytest.approx(16, rel=0.08)
    once, repeated = (denoise(one, stack_axis=0, noise=noise) for one in (noisy, noisy[order]))
    np.testing.assert_array_equal(repeated, once[order])


def test_frames_that_were_shifted_by_parts_of_a_pixel_are_whitened_one_by_one(usual):
    steps = np.random.default_rng(0).uniform(-0.5, 0.5, (32, 2))

    def shifted(planes, sign, order):
        pairs = zip(planes, sign * steps, strict=True)
        return np.stack([ndimage.shift(*pair, order=order, mode="nearest") for pair in pairs])

    shaking = shifted(CELLS, 1, 3)
    assert error(shifted(film(shaking), -1, 1), shifted(shaking, -1, 1)) < 1.8 * usual


@pytest.mark.parametrize("stack_axis", [0, None])
def test_a_burst_of_impulses_goes_even_if_the_estimate_did_not_see_it(stack_axis):
    noisy = film(CELLS[:12])
    noise, rng = estimate_noise(noisy), np.random.default_rng(1)
    before = rms(denoise(noisy, stack_axis=stack_axis, noise=noise)[5], CELLS[5])
    noisy[5] = np.where(rng.random((80, 80)) < 0.3, rng.choice([-50, 900], (80, 80)), noisy[5])
    result = denoise(noisy, stack_axis=stack_axis, noise=noise, check=False)
    assert rms(result[5], CELLS[5]) < 1.5 * before


@pytest.mark.parametrize("stack_axis", [0, None])
@pytest.mark.parametrize("rate", [0.02, 0.1])
def test_photon_pulses_keep_their_light_on_a_flat_specimen(rate, stack_axis):
    rng = np.random.default_rng(0)
    noisy = rng.normal(100, 3, (24, 64, 64)) + rng.gamma(rng.poisson(rate, (24, 64, 64)), 200)
    result = denoise(noisy, stack_axis=stack_axis, check=False)
    assert result.mean() - 100 == pytest.approx(noisy.mean() - 100, rel=0.05)
    assert result.std() < 0.2 * noisy.std()


@pytest.mark.parametrize("kind", ["hot pixels", "cosmic rays"])
def test_spikes_that_stay_put_or_are_rare_still_go(kind, usual):
    rng = np.random.default_rng(1)
    shape, rate = (CELLS.shape[1:], 0.01) if kind == "hot pixels" else (CELLS.shape, 3e-4)
    spikes = (rng.random(shape) < rate) * (40 + rng.exponential(300, shape))
    assert error(film(CELLS) + spikes) < 1.2 * usual


@pytest.mark.parametrize("side", [12, 20, 32, 48])
def test_small_planes_do_not_differ_by_chance(side):
    clean = CELLS[:, :side, :side]
    assert not any(estimate_noise(film(clean, seed)).planes_differ for seed in range(8))


def test_a_given_model_is_not_measured_again(monkeypatch):
    for name in ("estimate_channel", "_factor", "plane_spectra"):
        monkeypatch.delattr(local_model, name)
    noisy = film(CELLS[:8])
    result = denoise(noisy, stack_axis=0, noise=NoiseModel(read_noise=1, gain=1))
    assert rms(result, CELLS[:8]) < 0.3 * rms(noisy, CELLS[:8])


def test_the_check_names_what_a_model_lacks_along_the_axis():
    noisy = with_pattern(CELLS)
    noise = estimate_noise(noisy)
    assert check_noise(noisy, noise, stack_axis=0) == ()
    (warning,) = check_noise(noisy, replace(noise, fixed_pattern=0), stack_axis=0)
    assert "of the noise is the same in every frame" in warning
    assert check_noise(noisy, replace(noise, fixed_pattern=0)) == ()
    (warning,) = check_noise(noisy, replace(noise, lag_correlation=(0.5,)), stack_axis=0)
    assert "but the image does not" in warning
    averaged = ndimage.uniform_filter1d(film(CELLS), 3, 0)
    noise = replace(estimate_noise(averaged), lag_correlation=())
    assert "running average" in " ".join(check_noise(averaged, noise, stack_axis=0))


def test_a_lazy_stack_and_a_stored_model_give_the_same_bits():
    noisy = ndimage.uniform_filter1d(with_pattern(CELLS), 2, 0)
    stages = denoise_stages(noisy, stack_axis=0)
    assert stages.noise.fixed_pattern and stages.noise.lag_correlation
    lazy = denoise(da.from_array(noisy, (5, 50, 50)), stack_axis=0)
    np.testing.assert_array_equal(lazy.compute(), stages.image)
    stored = NoiseModel.from_dict(stages.noise.to_dict())
    np.testing.assert_array_equal(denoise(noisy, stack_axis=0, noise=stored), stages.image)


@pytest.mark.parametrize(("zoom", "order"), [(1.5, 1), (3, 1), (6, 1), (3, 3)])
@pytest.mark.parametrize("stored_as", [np.float32, np.rint])
def test_a_volume_made_isotropic_is_as_clean_as_the_planes_that_were_shot(zoom, order, stored_as):
    def zoomed(planes):
        return ndimage.zoom(planes.astype(float), (zoom, 1, 1), order=order)

    noisy, clean = 3 * film(CELLS[::3]), 3 * CELLS[::3]
    best = rms(zoomed(denoise(noisy, stack_axis=0)), zoomed(clean))
    assert error(stored_as(zoomed(noisy)), zoomed(clean)) < 1.4 * best


def test_dropped_frames_that_were_filled_in_cost_little(usual):
    noisy, lost = film(CELLS), np.array([3, 7, 9, 15, 20, 22, 27])
    noisy[lost] = (noisy[lost - 1] + noisy[lost + 1]) / 2
    noisy[:, :4, :4] = np.nan
    stages = denoise_stages(noisy, stack_axis=0)
    np.testing.assert_array_equal(np.isnan(stages.image), np.isnan(noisy))
    errors = (stages.image - CELLS)[:, 4:]
    assert rms(errors, 0) < 1.2 * usual
    assert 1 / 1.5 < rms(stages.uncertainty[:, 4:], 0) / rms(errors, 0) < 1.5


@pytest.mark.parametrize("lines", [(32, 80, 1), (32, 1, 80)], ids=["rows", "columns"])
def test_offsets_that_are_new_in_each_frame_go(lines, usual):
    assert error(film(CELLS) + np.random.default_rng(1).normal(0, 1.5, lines)) < 1.4 * usual

"""Images that have been through a lab's hands, with default settings."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from benchmarks.scenes.handling import GAIN, KINDS, OFFSET, expose, plain, specimen
from napari_ria import add_noise, denoise, denoise_stages, estimate_noise
from tests.scenes import as_bytes, gain_in_db, rms, spots

SIDE = 144
# Their noise changes in a way that the model only approaches, so the self-check may speak.
APPROXIMATE = {"stitched"}
COVERED = {"rotated", "registered", "labelled", "padded with its mean", "segmented"}


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture(scope="module")
def frame():
    """A plain frame, its truth and its result."""
    noisy, truth = plain(np.random.default_rng(3), side=SIDE)
    return noisy, truth, denoise(noisy)


def lead_over_blurs(truth, noisy, result, where=...):
    """Decibels over the Gaussian blur that suits the truth best."""
    blurs = (ndimage.gaussian_filter(noisy * 1.0, width) for width in (0.6, 0.9, 1.3, 2, 3, 4.5))
    return min(gain_in_db(truth[where], blur[where], result[where]) for blur in blurs)


@pytest.mark.parametrize("name", KINDS)
def test_each_kind_of_handling_beats_the_best_blur(name):
    noisy, truth = KINDS[name](np.random.default_rng(0))
    stages = denoise_stages(noisy, dtype="float32", check=name not in APPROXIMATE)
    blank = stages.excluded
    assert blank.any() == (name in COVERED)
    np.testing.assert_array_equal(stages.image[blank], noisy[blank].astype(np.float32))
    inside = ndimage.binary_erosion(~blank)
    assert gain_in_db(truth[inside], noisy[inside], stages.image[inside]) > 4.5
    assert lead_over_blurs(truth, noisy, stages.image, inside) > 0.3


def test_beads_a_pixel_wide_are_signal(rng):
    pattern, centres = spots(SIDE, sigma=0.75, step=18)
    heights = np.kron(rng.choice([60, 900], (8, 8)), np.ones((18, 18)))
    noisy, truth = expose(rng, 8 + heights * pattern)
    stages = denoise_stages(noisy)
    assert not stages.impulses[pattern > 0.1].any()
    assert rms(stages.image, truth) < 0.8 * rms(noisy, truth)
    light = ndimage.uniform_filter(stages.image - OFFSET - 8 * GAIN, 5)[centres]
    expected = ndimage.uniform_filter(truth - OFFSET - 8 * GAIN, 5)[centres]
    assert light[heights[centres] == 60].mean() > 0.85 * expected.min()


def test_pulses_that_trail_along_the_line(rng):
    def trail(image):
        return 0.6 * image + 0.4 * np.roll(image, 1, axis=1)

    rate = 0.2 + 3 * specimen(rng, 160)
    noisy = rng.normal(trail(rng.gamma(2 * rng.poisson(rate), 25)), 3)
    stages = denoise_stages(noisy)
    assert stages.noise.is_correlated
    assert lead_over_blurs(trail(50 * rate), noisy, stages.image) > 0


def test_blurred_noise_on_a_weave(rng):
    y, x = np.indices((160, 160))
    truth = 90 + 25 * np.sin(0.7 * x + 0.1 * y) + 20 * np.sin(0.55 * y)
    noisy = truth + ndimage.gaussian_filter(rng.normal(0, 22, truth.shape), 0.65)
    assert gain_in_db(truth, noisy, denoise(noisy)) > 4


@pytest.mark.parametrize("value", [0, 520, 60000])
def test_a_bar_of_any_value_stays_and_spoils_nothing(frame, value):
    noisy, truth, alone = frame
    bar = np.zeros(noisy.shape, bool)
    bar[110:115, 20:90] = True
    result = denoise(np.where(bar, value, noisy))
    near = ndimage.binary_dilation(bar, iterations=12) & ~bar
    assert (result[bar] == value).all()
    assert rms(result[near], truth[near]) < 1.35 * rms(alone[near], truth[near])


def test_bleach_corrected_planes_each_get_their_noise(rng):
    left = np.array([1, 0.35, 0.1])[:, None, None]
    noisy, truth = ((a - OFFSET) / left for a in expose(rng, left * (9 + 150 * specimen(rng, 112))))
    stages = denoise_stages(noisy)
    assert stages.noise.planes_differ
    for plane in (0, 2):
        assert gain_in_db(truth[plane], denoise(noisy[plane]), stages.image[plane]) > -1


def test_channels_that_were_not_named(frame):
    noisy, truth, alone = frame
    result = denoise(np.stack([noisy, 12 * noisy.T]))
    assert gain_in_db(truth, alone, result[0]) > -1
    assert gain_in_db(truth, alone, result[1].T / 12) > -1


def test_stripes_go_and_real_lines_stay(frame, rng):
    noisy, truth, alone = frame
    lines = 30 * np.exp(-(((np.arange(SIDE) % 48 - 20) / 2.0) ** 2))
    result = denoise(noisy + lines + rng.normal(0, 3, SIDE))
    assert rms(result, truth + lines) < 1.9 * rms(alone, truth)
    assert (result - truth).mean(axis=0) @ lines > 0.8 * lines @ lines


def test_the_tracks_of_cosmic_rays_go(frame, rng):
    noisy, truth, _ = frame
    hit = np.zeros(noisy.shape, bool)
    for start, length in enumerate(range(3, 9)):
        along = 12 + 20 * start + np.arange(length)
        hit[along, along] = hit[along, 5] = hit[138, along] = True
    result = denoise(noisy + hit * rng.uniform(600, 1800, hit.shape))
    assert np.mean(abs(result - truth)[hit] > 60) < 0.06


def test_a_dark_frame_full_of_hot_pixels(rng):
    heights = (rng.random((SIDE, SIDE)) < 0.1) * rng.lognormal(5.5, 1.1, (SIDE, SIDE))
    result = denoise(rng.normal(250 + heights, 2.5).round().astype(np.uint16))
    assert np.mean(result[heights > 50] > 260) < 0.03


def test_rounding_cuts_no_terraces_into_a_slope(rng):
    truth = np.broadcast_to(np.linspace(40.2, 42.7, SIDE)[:, None], (SIDE, SIDE))
    result = denoise(as_bytes(rng.normal(truth, 1.1)))
    # Plain rounding would leave 0.29.
    assert rms(result.mean(axis=1), truth[:, 0]) < 0.1


def test_rounding_adds_no_noise_to_a_nearly_clean_frame(rng):
    noisy = as_bytes(rng.normal(17, 0.22, (SIDE, SIDE)))
    assert rms(denoise(noisy), 17) <= rms(noisy, 17)


@pytest.mark.parametrize("deviations", [0, 1, 3])
def test_a_background_that_was_cut_off_keeps_the_mean(frame, deviations):
    noisy, truth = ((a - OFFSET - 6 * GAIN - 4.6 * deviations).clip(0) for a in frame[:2])
    result = denoise(noisy.round().astype(np.uint16))
    assert 0.97 * truth.mean() < result.mean() < 1.03 * noisy.mean()


def test_a_given_estimate_changes_nothing(frame):
    noisy, _, result = frame
    np.testing.assert_array_equal(denoise(noisy, noise=estimate_noise(noisy)), result)


CHANGES = {
    "flipped": (np.flip, np.flip),
    "transposed": (np.transpose, np.transpose),
    "inverted": (lambda a: 5000 - a, lambda a: 5000 - a),
    "scaled": (lambda a: a * 0.037 - 3, lambda a: (a + 3) / 0.037),
    "padded": (lambda a: np.pad(a, (9, 22)), lambda a: a[9:-22, 9:-22]),
}


@pytest.mark.parametrize("name", CHANGES)
@settings(derandomize=True, max_examples=4, deadline=None)
@given(st.integers(0, 999), st.floats(20, 400), st.sampled_from([0, 0.1]))
def test_how_an_image_is_stored_does_not_change_its_quality(name, seed, light, density):
    noisy, truth = plain(np.random.default_rng(seed), light, 112)
    noisy = add_noise(noisy, impulse_density=density, value_range=(300, 1500), seed=seed)
    change, undo = CHANGES[name]
    assert abs(gain_in_db(truth, denoise(noisy), undo(denoise(change(noisy))))) < 0.7

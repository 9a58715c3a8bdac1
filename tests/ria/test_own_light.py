"""A cell's trace holds its own light, at its own time."""

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

from napari_ria import Image, NoiseModel, Settings, denoise, run
from tests.scenes import film, rms

Y, X = np.mgrid[:56, :56]
CELLS = np.array([np.hypot(Y - 8 - 13 * (n // 4), X - 8 - 13 * (n % 4)) < 4.5 for n in range(16)])
ANSWERS = np.arange(16) % 3 == 0


def movie(activity):
    """The photons of cells that are 1 + activity[frame, cell] times as bright as at rest."""
    bodies = ndimage.gaussian_filter(CELLS * 5.0, (0, 0.7, 0.7))
    return 1.5 + np.tensordot(1 + activity, bodies, 1)


def traces(frames):
    return np.tensordot(np.asarray(frames, float), CELLS / CELLS[0].sum(), [(1, 2), (1, 2)])


def spoilt(frames):
    rng = np.random.default_rng(1)
    return np.where(rng.random(frames.shape) < 0.1, rng.choice([-20, 200], frames.shape), frames)


def blurred(frames):
    return ndimage.gaussian_filter(frames, (0, 0.6, 0.6))


def unchanged(frames):
    return frames


@pytest.mark.parametrize(
    ("handled", "seen_as", "options"),
    [
        (unchanged, unchanged, {"stack_axis": 0}),
        (unchanged, unchanged, {}),
        (unchanged, unchanged, {"stack_axis": 0, "fusion": "gated"}),
        (unchanged, unchanged, {"stack_axis": 0, "mask": (X + 2 * Y) % 29 > 1}),
        (unchanged, spoilt, {"stack_axis": 0}),
        (unchanged, da.from_array, {"stack_axis": 0}),
        (blurred, unchanged, {"stack_axis": 0}),
    ],
    ids=["stack", "plane by plane", "no network", "mask", "impulses", "lazy", "shared noise"],
)
def test_silent_cells_stay_silent_and_the_others_answer_in_full(handled, seen_as, options):
    on = np.arange(120) % 10 >= 6
    raw = handled(film(movie(0.15 * np.outer(on, ANSWERS))))
    result = denoise(seen_as(raw), check=False, **options)
    before, after = (one[on].mean(0) - one[~on].mean(0) for one in map(traces, (raw, result)))
    change = (after - before) / before[ANSWERS].mean()
    assert abs(change[~ANSWERS].mean()) < 0.12
    assert abs(change[ANSWERS].mean()) < 0.17


def test_a_step_does_not_show_early():
    phase = (np.arange(96)[:, None] + 5 * np.arange(16)) % 12
    raw = film(movie(0.3 * (phase >= 6)))
    before, after = traces(raw), traces(denoise(raw, stack_axis=0))
    step = before[phase == 6].mean() - before[phase == 5].mean()
    assert abs((after - before)[phase == 5].mean()) < 0.08 * step


def test_a_brief_event_of_a_cell_that_is_dark_at_rest_keeps_its_height():
    lit = np.isin(np.arange(64)[:, None] - 3 * np.arange(16), (5, 6))
    raw = film(2 + 1.6 * np.tensordot(lit, CELLS, 1))
    before, after = traces(raw), traces(denoise(raw, stack_axis=0))
    assert after[lit].mean() - 2 > 0.85 * (before[lit].mean() - 2)


def test_an_empty_movie_stays_nearly_even():
    raw = film(np.full((32, 64, 64), 5.0))
    assert rms(denoise(raw, stack_axis=0), 5) < 0.08 * rms(raw, 5)


def test_depth_has_no_traces_and_so_keeps_less_noise():
    clean = movie(np.zeros((32, 16)))
    depth, time = (
        run(Image(film(clean), axes), Settings(stack_axis=0)).pixels for axes in ("ZYX", "TYX")
    )
    assert rms(depth, clean) < 0.9 * rms(time, clean)


def test_a_lower_strength_moves_towards_the_raw_image():
    raw, noise = film(movie(np.zeros((1, 16)))[0]), NoiseModel(read_noise=1, gain=1)
    removed = [raw - denoise(raw, strength=one, noise=noise) for one in (1, 0.5)]
    np.testing.assert_allclose(removed[1], 0.75 * removed[0], atol=0.3)


@pytest.mark.parametrize("seed", range(3))
def test_no_transient_is_drawn_into_a_movie_that_has_none(seed):
    raw = film(np.full((40, 96, 96), 5.0), seed)
    assert abs(denoise(raw, stack_axis=0) - 5).max() < 0.5 * rms(raw, 5)


@pytest.mark.parametrize("stack_axis", [0, None])
def test_rare_pulses_keep_their_total(stack_axis):
    rng = np.random.default_rng(0)
    raw = rng.gamma(9 * rng.poisson(0.004 + 0.02 * CELLS[5], (24, 56, 56)), 50).round()
    result = denoise(raw, stack_axis=stack_axis, check=False)
    assert result.min() >= 0
    assert result.sum() == pytest.approx(raw.sum(), rel=0.02)


def test_transients_in_one_corner_of_a_wide_field_keep_their_height():
    lit = np.isin(np.arange(40)[:, None] - 2 * np.arange(16), (5, 6))
    clean = np.full((40, 192, 192), 2.0)
    clean[:, :56, :56] += 1.5 * np.tensordot(lit, CELLS, 1)
    raw = film(clean)
    before, after = (traces(one[:, :56, :56]) for one in (raw, denoise(raw, stack_axis=0)))
    assert after[lit].mean() - 2 > 0.8 * (before[lit].mean() - 2)

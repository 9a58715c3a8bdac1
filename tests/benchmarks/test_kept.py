import numpy as np
import pytest

from benchmarks import kept


def made(make, **options):
    return make(np.random.default_rng(0), 60, 48, **options)


def test_a_spike_that_is_halved_has_half_its_height():
    one = made(kept.transients, rise=3, decay=0)
    assert one.measure((one.photons + one.photons.mean(axis=0)) / 2) == pytest.approx(0.5)


def test_light_from_the_next_frame_shows_a_step_early():
    one = made(kept.steps)
    early = 0.7 * one.photons + 0.3 * np.roll(one.photons, -1, axis=0)
    assert [one.measure(one.photons), one.measure(early)] == pytest.approx([0, 0.3], abs=0.01)


def test_light_from_other_cells_makes_silent_ones_respond():
    one = made(kept.silent_cells)
    mixed = (one.photons + one.photons[:, ::-1, ::-1]) / 2
    assert abs(one.measure(one.photons)) < 0.01 < 0.05 < one.measure(mixed)


def test_stains_that_are_mixed_colocalise():
    one = made(kept.stains)
    assert one.measure(0.8 * one.photons + 0.2 * one.photons[::-1]) > 0.3

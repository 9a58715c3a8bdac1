import numpy as np

from napari_ria.measure.contrast import Spans

RAMP = np.tile(np.linspace(0.2, 0.6, 200), (200, 1))


def test_a_dim_result_is_not_left_blank_by_one_bright_spot():
    light = RAMP.copy()
    light[5, 5] = 3
    spans = Spans.of(np.random.default_rng(0).poisson(light), light)
    low, high = spans.limits((0, 4), has_impulses=False, is_additive=False)
    assert low <= 0.21 and 0.59 <= high < 1
    assert spans.limits((0, 4), has_impulses=False, is_additive=True) == (0, 4)


def test_limits_that_suit_a_few_beads_are_kept():
    light = 100 + RAMP
    light[5:7, 5:7] = 1000
    spans = Spans.of(np.random.default_rng(0).normal(light, 5), light)
    assert spans.limits((80, 1000), has_impulses=False, is_additive=False) == (80, 1000)

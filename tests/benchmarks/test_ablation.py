import numpy as np
import pytest

from benchmarks.ablation import errors, share_of_time
from benchmarks.ablation.hard_cases import Trial, hard_cases
from benchmarks.ablation.switches import ESTIMATOR, METHOD
from benchmarks.scenes.cases import NOISES, standard_case
from napari_ria import denoise

SWITCHES = ESTIMATOR | METHOD


@pytest.mark.parametrize("name", SWITCHES)
def test_each_switch_names_code_that_runs(name):
    """A switch that no longer takes hold would report that its stage earns nothing."""
    calls = []

    def counted(function):
        return lambda *given, **keywords: calls.append(1) or function(*given, **keywords)

    frames = [standard_case("cell", noise, 96).noisy for noise in NOISES]
    with SWITCHES[name].wrapped(counted):
        for frame in (*frames, np.stack([frames[3], frames[3][::-1]])):
            denoise(frame)
            if calls:
                break
    assert calls


def test_own_light_earns_on_mean_responses_and_costs_a_frame_nothing():
    switch = METHOD["each plane's own light"]
    trials = [next(one for one in hard_cases() if one.stack_axis is not None)]
    with switch.off():
        without = errors(trials)
    assert without > errors(trials) + 1
    assert share_of_time(switch, trials[0].noisy[0]) == 0


def test_a_trial_with_blocks_counts_the_light_and_not_the_grain():
    truth = np.arange(64.0).reshape(8, 8)
    grainy = truth + (-1) ** np.indices(truth.shape).sum(axis=0)
    assert Trial("", truth, truth).error(grainy) == pytest.approx(0, abs=0.01)
    assert Trial("", truth, truth, block=2).error(grainy) < -30

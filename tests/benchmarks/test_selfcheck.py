import numpy as np
import pytest

from benchmarks.selfcheck import NOISES, scene


@pytest.mark.parametrize("name", sorted(set(NOISES) - {"impulses"}))
def test_the_true_models_are_true(name):
    rng = np.random.default_rng(0)
    frame = NOISES[name](rng, scene("texture", rng, (200, 200)))
    model, places = frame.model, np.linspace(0, 1, 200)
    variance = model.variance(frame.truth) * model.field_at(places, places)
    noise = (frame.noisy - frame.truth) / np.sqrt(variance + model.column_offsets**2)
    assert noise.std() == pytest.approx(1, abs=0.04)

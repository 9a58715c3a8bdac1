import numpy as np
import pytest
from scipy.special import ndtr

from napari_ria.noise import observation


@pytest.mark.parametrize("sign", [-1.0, 1.0])
def test_the_weight_at_an_end_is_the_chance_of_clipping_against_that_of_an_impulse(sign):
    rng = np.random.default_rng(0)
    values, estimate = 4 * rng.standard_normal((2, 300), np.float32)
    spread, weight = 0.5 + rng.random(300, np.float32), np.ones(300, np.float32)
    at = np.arange(0, 300, 2)
    chance = ndtr(-(sign * (values - estimate) - 0.1) / np.sqrt(spread))
    expected = weight.copy()
    expected[at] = (chance / (chance + 0.2))[at]
    places = at.copy()
    count = observation._weigh_end(
        places, values, estimate, spread, sign, 0.1, 0.2, observation._TAIL, weight
    )
    np.testing.assert_allclose(weight, expected, atol=2e-3)
    np.testing.assert_array_equal(places[:count], at[weight[at] > 1e-3])

import numpy as np
import pytest
from scipy.stats import norm, truncnorm

from napari_ria.noise.clipping import RangeEnd


@pytest.mark.parametrize("sign", [-1, 1])
def test_an_end_is_weighed_and_declipped_as_a_normal_tail_says(sign):
    rng = np.random.default_rng(0)
    values, estimate = 2 * rng.standard_normal((2, 300), np.float32)
    spread, noise = 0.5 + rng.random((2, 300), np.float32)
    at_end, usable = rng.random((2, 300)) < 0.7
    distance = sign * (values - estimate) - 0.1
    chance = norm.sf(distance / np.sqrt(spread))
    weights = np.where(at_end & usable, chance / (chance + 0.25), 1)
    beyond = np.sqrt(noise) * truncnorm.mean(distance / np.sqrt(noise), np.inf) - distance - 0.1
    shift = np.maximum(beyond, 0) * np.minimum(0.8 / noise, 1) ** 2
    expected = values + sign * shift * (at_end & usable & (weights > 1e-3))

    weight = np.ones(300, np.float32)
    end = RangeEnd(sign, at_end, 0.2, True, 0.1, 0.8)
    end.settle(usable, values, weight, estimate, spread, noise, 0.8)
    np.testing.assert_allclose(weight, weights, atol=2e-3)
    np.testing.assert_allclose(values, expected, atol=5e-3)


def test_the_lost_share_is_the_variance_of_what_was_clipped():
    noise = np.random.default_rng(0).normal(0, 2, 400_000)
    end = RangeEnd(1, np.zeros(1, bool), 0, True, 0, np.inf)
    lost = end.lost_share(np.float32([1]), np.float32([4]))
    assert 4 * lost[0] == pytest.approx(np.mean(noise > 1) * noise[noise > 1].var(), rel=0.02)

import numpy as np
import pytest

from benchmarks.scenes.cases import NOISES, noisy_case


@pytest.mark.parametrize("name", NOISES)
def test_the_true_model_describes_the_noise(name):
    case = noisy_case(name, np.full((200, 200), 120, np.uint8), **NOISES[name])
    errors, deviation = case.noisy - 120.0, case.noise.deviation(120)
    far = abs(errors) > 4.5 * deviation
    # A random value may land near the truth.
    impulses = case.noise.impulse_density - case.noise.outliers * 9 * deviation / 255
    assert far.mean() == pytest.approx(impulses, abs=0.005)
    assert np.median(abs(errors[~far])) / 0.6745 == pytest.approx(deviation, rel=0.08)
    shared = np.corrcoef(errors[1:].ravel(), errors[:-1].ravel())[0, 1]
    assert (shared > 0.1) == case.noise.is_correlated

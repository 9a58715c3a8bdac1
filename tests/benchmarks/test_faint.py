import numpy as np
import pytest

from benchmarks.faint import light_change, spot_field


def test_lost_light_is_measured_whatever_the_background():
    _, truth, apertures = spot_field(np.random.default_rng(0), 72, 100)
    assert (truth - truth.min()).sum() == pytest.approx(900, rel=0.01)
    assert light_change(lambda image: 0.8 * image + 7, truth, truth, apertures) == pytest.approx(
        -0.2
    )

import numpy as np
import pytest

from napari_ria import NoiseModel, denoise
from napari_ria.noise.observation import Data, Observation
from napari_ria.ria.sure_light import with_sure_light
from tests.scenes import film

NOISE = np.random.default_rng(0).normal(size=(1, 90, 100)).astype(np.float32)


def given_back(estimate, truth):
    values = (truth + NOISE).astype(np.float32)
    observed = Observation(values, NoiseModel(read_noise=1), True)
    data = Data(values, np.ones_like(values))
    return with_sure_light(estimate.astype(np.float32), data, observed)


def test_noise_is_not_given_back():
    edge = np.broadcast_to(5.0 * (np.arange(100) > 50), NOISE.shape)
    np.testing.assert_array_equal(given_back(edge, edge), edge)


@pytest.mark.parametrize("line", [np.s_[0, 40], np.s_[0, :, 40]])
def test_a_dimmed_line_gets_its_height_back(line):
    truth = np.zeros(NOISE.shape)
    truth[line] = 1.5
    assert given_back(0.6 * truth, truth)[line].mean() == pytest.approx(1.5, abs=0.25)


def test_a_smeared_point_gets_its_height_back():
    truth = np.zeros(NOISE.shape)
    truth[0, 40, 40] = 300
    assert given_back(0.8 * truth, truth)[0, 40, 40] == pytest.approx(300, abs=9)


def test_a_line_scan_keeps_the_height_of_its_spikes():
    clean = np.full((400, 80), 4.0)
    clean[:, 8:72] = 30
    clean[7::29, 8:72] = 41
    raw = film(clean)
    before, after = (one[7::29, 12:68].mean() - 30 for one in (raw, denoise(raw)))
    assert after > 0.85 * before


def test_the_tail_of_photon_noise_is_no_point_though_an_even_field_hides_its_gain():
    rng = np.random.default_rng(0)
    raw = rng.poisson(4, (400, 400)) + rng.normal(0, 0.2, (400, 400))
    assert raw.max() > 4 + 5.3 * raw.std()
    assert denoise(raw).max() - 4 < (raw.max() - 4) / 3

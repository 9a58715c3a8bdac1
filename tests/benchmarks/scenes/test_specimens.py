import numpy as np
import pytest

from benchmarks.scenes.specimens import BACKGROUND, Nuclei, Spots


@pytest.fixture(params=[Nuclei, Spots])
def specimen(request):
    return request.param(144, np.random.default_rng(0))


def test_a_clean_specimen_is_counted_exactly(specimen):
    found = specimen.analyse(specimen.photons)
    assert found.present == found.counted == found.matched >= 16


def test_a_lost_object_and_lost_light_are_seen(specimen):
    dimmed = BACKGROUND + 0.9 * (specimen.photons - BACKGROUND) * (specimen.labels != 1)
    found = specimen.analyse(dimmed)
    assert found.matched == found.present - 1
    np.testing.assert_allclose(found.errors, [-1] + [-0.1] * (found.present - 1))


def test_a_blank_image_has_no_objects(specimen):
    found = specimen.analyse(np.full_like(specimen.photons, BACKGROUND))
    assert found.counted == found.matched == 0

from itertools import combinations

import pytest

from benchmarks.scenes.cases import PUBLISHED, standard_case
from benchmarks.stages import STEPS, VARIANTS
from napari_ria import denoise


@pytest.mark.parametrize("name", VARIANTS)
def test_each_variant_reaches_the_method(name):
    """A patch that no longer takes hold would report that its stage earns nothing."""
    case = standard_case("tissue", PUBLISHED, 64)
    assert (VARIANTS[name](case) != denoise(case.noisy)).any()


def test_the_steps_differ_and_end_at_the_default():
    case = standard_case("tissue", PUBLISHED, 64)
    results = [step(case) for step in STEPS.values()]
    assert all((one != other).any() for one, other in combinations(results, 2))
    assert (results[-1] == denoise(case.noisy)).all()

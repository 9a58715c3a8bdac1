import pytest

from benchmarks.cases import PUBLISHED, standard_case
from benchmarks.stages import VARIANTS
from napari_ria import denoise


@pytest.mark.parametrize("name", VARIANTS)
def test_each_variant_reaches_the_method(name):
    """A patch that no longer takes hold would report that its stage earns nothing."""
    case = standard_case("tissue", PUBLISHED, 64)
    assert (VARIANTS[name](case) != denoise(case.noisy)).any()

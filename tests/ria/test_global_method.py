import numpy as np
import pytest

from napari_ria import add_noise, denoise, denoise_stages
from napari_ria.ria.fusion import fuse
from tests.scenes import as_bytes, rms


@pytest.fixture(scope="module")
def pattern():
    """A picture of rank 5, and a noisy copy."""
    rng = np.random.default_rng(0)
    clean = 128 + 12 * rng.uniform(-1.7, 1.7, (150, 4)) @ rng.uniform(-1.7, 1.7, (4, 171))
    return clean, add_noise(as_bytes(clean), sigma=20, impulse_density=0.3, seed=0)


def test_the_rank_is_found_and_the_fusion_beats_each_fit(pattern):
    clean, noisy = pattern
    # Every pixel of this picture is detail, which a threshold would take.
    stages = denoise_stages(noisy, method="global", tau=0)
    assert stages.ranks == (5,)
    assert rms(stages.image, clean) < min(7, *(rms(fit, clean) for fit in stages.fits))


@pytest.mark.parametrize("overlap", [0.0, 1.0])
def test_the_rank_is_found_at_any_overlap(pattern, overlap):
    assert denoise_stages(pattern[1], method="global", overlap=overlap).ranks == (5,)


@pytest.mark.parametrize("rule", ["gated", "max", "average"])
def test_the_result_is_the_fusion_of_the_fits(pattern, rule):
    stages = denoise_stages(pattern[1], method="global", rank=5, tau=15, fusion=rule, partitions=3)
    assert len(stages.fits) == 5
    assert abs(fuse(stages.fits, rule, 15).clip(0, 255) - stages.image).max() < 0.501


def test_an_open_tau_is_half_the_next_singular_value(pattern):
    noisy = pattern[0] + np.random.default_rng(1).normal(0, 5, pattern[0].shape)
    tau = np.linalg.svd(noisy - noisy.min())[1][3] / noisy.size**0.25 / 2
    found, same, other = (
        denoise(noisy, method="global", rank=3, tau=t) for t in (None, tau, tau / 2)
    )
    assert rms(found, same) < 0.1 * rms(found, other)


def test_the_literal_reading_fits_the_impulses(pattern):
    clean, noisy = pattern
    literal = denoise_stages(noisy, method="global", rank=5, exclude_impulses=False)
    assert not literal.impulses.any()
    assert rms(literal.image, clean) > 2 * rms(denoise(noisy, method="global", rank=5), clean)

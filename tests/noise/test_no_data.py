import numpy as np
import pytest
from scipy import ndimage

from napari_ria.noise import no_data
from tests.scenes import blobs


def plain_blanks(plane):
    """The rule for floats that repeat by chance nowhere, in areas with no holes."""
    padded, found = np.pad(plane, 2, constant_values=np.nan), np.zeros(plane.shape, bool)
    levels, counts = np.unique(plane, return_counts=True)
    for value in levels[counts > 1]:
        labels, count = ndimage.label(plane == value)
        for area in (labels == label for label in range(1, count + 1)):
            y, x = np.nonzero(np.pad(area, 2))
            near, far = (
                np.concatenate(
                    [padded[y + k, x], padded[y - k, x], padded[y, x + k], padded[y, x - k]]
                )
                for k in (1, 2)
            )
            border = (near != value) & np.isfinite(near + far)
            step, next_step = abs(near - value)[border].sum(), abs(far - near)[border].sum()
            least = no_data._LETTER if step > no_data._ABRUPT * next_step else no_data._AREA
            found |= area & (area.sum() >= least)
    return found


def test_blanks_are_those_of_the_plain_rule():
    rng = np.random.default_rng(0)
    planes = rng.normal(0, 1, (3, 120, 144))
    flat = np.zeros(planes.shape, bool)
    for plane, row, column in np.ndindex(3, 5, 6):
        tall, wide = rng.integers(2, 22, 2)
        box = np.s_[plane, 24 * row : 24 * row + tall, 24 * column : 24 * column + wide]
        planes[box], flat[box] = rng.normal(0, 8), True
    expected = np.stack([plain_blanks(plane) for plane in planes])
    assert 0.3 * flat.sum() < expected.sum() < 0.9 * flat.sum()
    np.testing.assert_array_equal(no_data.find_no_data(planes), expected)


@pytest.mark.parametrize("rate", [0.05, 1])
def test_zero_counts_are_data(rate):
    counts = np.random.default_rng(0).poisson(rate * (0.2 + blobs()))
    assert not no_data.find_no_data(counts[None]).any()


def test_clipped_noise_is_data():
    clipped = np.random.default_rng(0).normal(60 * blobs() - 3, 4).clip(0).round()
    assert not no_data.find_no_data(clipped[None]).any()


def test_the_zeros_between_smoothed_photons_are_data():
    rng = np.random.default_rng(0)
    rate = np.linspace(0.08, 0.5, 160)
    photons = ndimage.uniform_filter(300.0 * rng.poisson(rate, (4, 160, 160)), (1, 3, 2))
    assert not no_data.find_no_data(np.rint(photons * rng.uniform(0.5, 1.5, photons.shape))).any()


def test_large_values_in_the_corner_are_no_time_stamp():
    values = np.random.default_rng(0).normal(1e12, 1e11, (1, 20, 40))
    assert not no_data.find_no_data(values).any()

import numpy as np
import pytest
from scipy import ndimage

from napari_ria.noise.impulses import clusters

RING = abs(np.mgrid[-3:4, -3:4]).max(axis=0) == 3


def plain_height(image, y, x, least):
    """How far a pixel stands off the ring around it, if it is steep and in a small cluster."""
    window, sign = image[y - 3 : y + 4, x - 3 : x + 4], 0
    value = window[3, 3]
    for near, far in (window[3, 4:6], window[3, 2:0:-1], window[4:6, 3], window[2:0:-1, 3]):
        if abs(value - near) > least and abs(near - far) <= 0.3 * abs(value - near):
            sign = np.sign(value - near)
    level = np.sort(window[RING])[12]
    spread, height = 1.48 * np.sort(abs(window[RING] - level))[12], sign * (value - level)

    def products(margin):
        rises = np.maximum(sign * (window - level), 0) + margin * spread
        return rises[3, 2] * rises[3, 4], rises[2, 3] * rises[4, 3]

    is_steep = (
        min(products(clusters._MARGIN)) < clusters._STEEP * height**2
        or max(products(clusters._MARGIN / 2)) < clusters._STEEP_ALL_ROUND * height**2
    )
    if height <= max(least, clusters._CLEARANCE * spread) or not is_steep:
        return 0
    labels, _ = ndimage.label(sign * (image - level) > height / 4, np.ones((3, 3)))
    return sign * height * (np.sum(labels == labels[y, x]) <= clusters._LARGEST)


def found_in(image, least):
    values = image[None].astype(np.float32)
    usable = np.ones(values.shape, bool)
    return clusters.find_clusters(values, usable, np.full_like(values, least))[0]


def test_clusters_are_those_of_the_plain_rule():
    rng = np.random.default_rng(0)
    image = rng.normal(0, 1, (64, 64))
    for y, x in np.ndindex(5, 5):
        shape = rng.integers(1, 6, 2)
        part = image[6 + 11 * y :, 6 + 11 * x :][: shape[0], : shape[1]]
        part += rng.choice([-200, 12, 60, 400]) * rng.uniform(0.5, 1, shape)
    found, expected = found_in(image, 8), np.zeros(image.shape)
    for _ in range(clusters._ROUNDS):
        for y, x in np.argwhere((abs(image) > 4) & (expected == 0)):
            expected[y, x] = plain_height(image, y, x, 8)
            image[y, x] -= expected[y, x]
    assert np.count_nonzero(expected > 0) > 20 and np.count_nonzero(expected < 0) > 5
    np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize("shift", [0, 0.3, 0.5])
def test_the_sharpest_spots_are_no_clusters(shift):
    offsets = np.arange(64) % 16 - 8 - shift
    profile = np.exp(-(offsets**2) / (2 * 0.65**2))
    image = np.random.default_rng(0).normal(5000 * np.outer(profile, profile), 2)
    assert not found_in(image, 10).any()


def test_a_long_line_is_no_cluster():
    image = np.random.default_rng(0).normal(0, 1, (64, 64))
    image[20, 10:50] += 300
    image[40, 10:16] += 300
    assert np.argwhere(found_in(image, 10)).tolist() == [[40, x] for x in range(10, 16)]

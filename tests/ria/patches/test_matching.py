import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from napari_ria.ria.patches.matching import PATCH, WINDOW, match_patches


def match(guide, corner, size):
    matches = np.full((1, size), -1, np.int32)
    reference = np.array([np.ravel_multi_index(corner, guide.shape[1:])], np.int32)
    match_patches(guide, reference, np.empty(5 * WINDOW**2, np.float32), matches)
    assert matches[0, 0] == reference[0]
    return list(zip(*np.unravel_index(matches[0], guide.shape[1:]), strict=True))


def plain_match(guide, corner, size):
    patches = sliding_window_view(guide.astype(float), (PATCH, PATCH), (2, 3))[..., ::2]
    distances = ((patches - patches[:, *corner][:, None, None, None]) ** 2).sum(axis=(0, 4, 5))
    top, left = np.clip(
        np.subtract(corner[1:], WINDOW // 2), 0, np.subtract(distances.shape[1:], WINDOW)
    )
    searched = np.full_like(distances, np.inf)
    window = corner[0], slice(top, top + WINDOW), slice(left, left + WINDOW)
    searched[window] = distances[window]
    nearest = np.argsort(searched, axis=None)[:size]
    return list(zip(*np.unravel_index(nearest, searched.shape), strict=True))


@pytest.mark.parametrize("shape", [(1, 1, 39, 39), (3, 1, 60, 71), (2, 7, 45, 50)])
@pytest.mark.parametrize("place", [0.0, 0.5, 1.0])
def test_matches_are_the_nearest_patches(shape, place):
    guide = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    corner = tuple(int(place * n) for n in np.subtract(shape[1:], (1, PATCH, PATCH)))
    assert set(match(guide, corner, 48)) == set(plain_match(guide, corner, 48))


@pytest.mark.parametrize("value", [3.0, np.nan])
def test_ties_and_overflows_stay_within_the_image(value):
    found = match(np.full((1, 1, 40, 40), value, np.float32), (0, 20, 20), 64)
    assert len(set(found)) == 64
    assert np.max(found) <= 40 - PATCH

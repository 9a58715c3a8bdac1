import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_ria.ria.sampling import sample_masks


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.integers(1, 270), st.integers(1, 270), st.integers(1, 16), st.floats(0, 1))
def test_counts_are_exact(height, width, partitions, overlap):
    masks = sample_masks((height, width), partitions=partitions, overlap=overlap)
    size, parts, (third, fourth) = height * width, masks[:partitions], masks[partitions:]
    assert (parts.sum(axis=0) == 1).all()
    assert set(parts.sum(axis=(1, 2))) <= {size // partitions, -(-size // partitions)}
    assert (third | fourth).all()
    assert (third & fourth).sum() == round(overlap * size)
    assert abs(third.sum() - fourth.sum()) <= 1


def test_published_shares():
    assert sample_masks((300, 300)).mean(axis=(1, 2)).tolist() == [0.5, 0.5, 0.75, 0.75]


def test_a_window_has_the_masks_of_the_plane():
    window = slice(100, 250), slice(130, 301)
    whole = sample_masks((260, 301), seed=4)
    np.testing.assert_array_equal(
        sample_masks((260, 301), seed=4, window=window), whole[:, *window]
    )


def test_seeds_and_cells_are_independent():
    first, second = (sample_masks((240, 240), seed=seed)[0] for seed in (0, 1))
    assert np.mean(first == second) == pytest.approx(0.5, abs=0.02)
    assert np.mean(first[:120] == first[120:]) == pytest.approx(0.5, abs=0.02)

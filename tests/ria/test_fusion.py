import numpy as np
import pytest

from napari_ria.ria.fusion import fuse

# As (low, rows, columns, diagonal) Haar coefficients these are (20, 8, 2, 0) and (12, -4, 1, 6).
FITS = np.array([[[15, 13], [7, 5]], [[7.5, 0.5], [5.5, 10.5]]], np.float32)


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("average", [[11.25, 6.75], [6.25, 7.75]]),  # (16, 2, 1.5, 3)
        ("gated", [[10.5, 7.5], [5.5, 8.5]]),  # (16, 2, 0, 3)
        ("max", [[15, 9], [1, 7]]),  # (16, 8, 0, 6)
    ],
)
def test_rules_give_the_values_worked_out_by_hand(rule, expected):
    np.testing.assert_allclose(fuse(FITS, rule, tau=5), expected, atol=1e-5)


def test_the_largest_detail_keeps_its_sign():
    np.testing.assert_allclose(fuse(-FITS, "max", 5), [[-15, -9], [-1, -7]], atol=1e-5)


@pytest.mark.parametrize("shape", [(1, 1), (1, 7), (9, 4), (2, 5, 5)])
def test_equal_fits_come_back_at_any_size(shape):
    fit = np.random.default_rng(0).random(shape, np.float32)
    np.testing.assert_allclose(fuse(np.stack([fit] * 3), "max", 0), fit, atol=1e-6)

import numpy as np
import pytest
import pywt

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


@pytest.mark.parametrize("shape", [(7, 10), (2, 391, 401)])
@pytest.mark.parametrize("rule", ["gated", "max"])
def test_fusion_is_the_rule_on_haar_coefficients(shape, rule):
    rng = np.random.default_rng(0)
    # Whole numbers keep the coefficients clear of the thresholds, and the fits' own scales of ties.
    fits = np.stack([rng.integers(-9, 9, shape) * k for k in (101, 103, 107)]).astype(np.float32)
    low, details = pywt.dwt2(fits.astype(float), "haar")
    tau = rng.integers(0, 1500, low.shape[1:]) + 0.25

    def fused(band):
        largest = np.take_along_axis(band, abs(band).argmax(axis=0)[None], 0)[0]
        return (largest if rule == "max" else band.mean(axis=0)) * (abs(largest) >= tau)

    expected = pywt.idwt2((low.mean(axis=0), tuple(map(fused, details))), "haar")
    expected = expected[..., : shape[-2], : shape[-1]]
    np.testing.assert_allclose(fuse(fits, rule, tau), expected, atol=1e-3)

import dask.array as da
import numpy as np
import pytest
from napari.layers import Image

from napari_ria.widgets.layers.surroundings import with_hole

STACK = np.arange(3 * 8 * 12, dtype=np.uint16).reshape(3, 8, 12)
HOLE = np.s_[1:2, 2:6, 4:8]


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_any_part_reads_as_the_layer_with_a_hole(wrap):
    holed, expected = with_hole(Image(wrap(STACK)), HOLE), STACK.astype(np.float32)
    expected[HOLE] = np.nan
    for key in (0, 1, np.s_[:, 3], np.s_[1, ::2, 5:], np.s_[1, 3, 5], np.s_[..., 5]):
        np.testing.assert_array_equal(np.asarray(holed[key]), expected[key])
    np.testing.assert_array_equal(np.asarray(holed[:, 1:][1]), expected[1, 1:])


def test_each_level_of_a_pyramid_has_the_hole():
    fine, coarse = with_hole(Image([STACK, STACK[:, ::2, ::2]], multiscale=True), HOLE)
    np.testing.assert_array_equal(np.asarray(coarse), np.asarray(fine)[:, ::2, ::2])


def test_the_hole_changes_nothing_where_transparency_is_ignored():
    inverted = Image(STACK, colormap="I Blue", blending="minimum")
    assert np.asarray(with_hole(inverted, HOLE))[HOLE].max() < inverted.contrast_limits[0]
    colours = Image(np.full((8, 12, 3), 9, np.uint8), rgb=True, blending="additive")
    assert not np.asarray(with_hole(colours, HOLE[1:]))[HOLE[1:]].any()

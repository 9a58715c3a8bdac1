import dask.array as da
import numpy as np
import pytest
from napari.layers import Image, Labels, Shapes

from napari_ria.widgets.jobs import masks
from napari_ria.widgets.layers.masks import read_mask
from tests.widgets.scenes import PLACED

ROWS, COLUMNS = np.indices((40, 48))
BOX = (ROWS >= 10) & (ROWS < 20) & (COLUMNS >= 8) & (COLUMNS < 32)


def marked(marking, image, every_plane=False):
    return np.asarray(read_mask(marking, image, False, every_plane).to_array())


@pytest.mark.parametrize("lazy", [False, True])
def test_labels_of_another_scale_and_place_hold_for_a_whole_stack(lazy, monkeypatch):
    monkeypatch.setattr(masks, "_PIECE", 16)
    monkeypatch.setattr(masks, "_EAGER_PIXELS", 0 if lazy else 10**6)
    image = Image(np.zeros((3, 40, 48)), scale=(5, 0.5, 0.25), translate=(0, 100, -3))
    data = np.full((5, 6), 7, np.uint8)
    labels = Labels(da.from_array(data) if lazy else data, translate=(105.25, -0.625))
    mask = read_mask(labels, image, True, False)
    assert isinstance(mask.to_array(), da.Array) == lazy
    np.testing.assert_array_equal(mask.to_array(), ~BOX[None])
    coarse = mask.for_level(np.s_[0:3, 0:40, 0:48], (3, 20, 24))
    np.testing.assert_array_equal(coarse, ~BOX[None, ::2, ::2])


def test_shapes_follow_a_rotated_image():
    image = Image(np.zeros((40, 48)), **PLACED)
    corners = [image.data_to_world(p) for p in ((9.5, 7.5), (9.5, 31.5), (19.5, 31.5), (19.5, 7.5))]
    shapes = Shapes([np.array(corners) / 2], shape_type="polygon", scale=(2, 2))
    np.testing.assert_array_equal(marked(shapes, image), BOX)


def test_an_ellipse_is_round_and_a_line_has_its_width():
    image = Image(np.zeros((40, 48)))
    ellipse = Shapes([np.array([(20, 20), (7.3, 12.3)])], shape_type="ellipse")
    inside = np.hypot((ROWS - 20) / 7.3, (COLUMNS - 20) / 12.3) < 1
    np.testing.assert_array_equal(marked(ellipse, image), inside)
    line = Shapes([np.array([(14.5, 7.5), (14.5, 31.5)])], shape_type="line", edge_width=10)
    np.testing.assert_array_equal(marked(line, image), BOX)


def test_a_mark_on_one_plane_stays_there_unless_asked():
    image, data = Image(np.zeros((3, 40, 48))), np.zeros((3, 40, 48), np.uint8)
    data[1] = BOX
    corners = np.array([(1, 9.5, 7.5), (1, 9.5, 31.5), (1, 19.5, 31.5), (1, 19.5, 7.5)])
    for marking in (Labels(data), Shapes([corners], shape_type="rectangle")):
        np.testing.assert_array_equal(marked(marking, image), data)
        np.testing.assert_array_equal(marked(marking, image, every_plane=True), BOX[None])
        np.testing.assert_array_equal(marked(marking, Image(np.zeros((40, 48, 3)), rgb=True)), BOX)

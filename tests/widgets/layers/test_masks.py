import dask.array as da
import numpy as np
import pytest
from napari.layers import Image, Labels, Points, Shapes

from napari_ria.image import marks
from napari_ria.widgets.layers.masks import read_marks
from tests.widgets.scenes import PLACED

ROWS, COLUMNS = np.indices((40, 48))
BOX = (ROWS >= 10) & (ROWS < 20) & (COLUMNS >= 8) & (COLUMNS < 32)


def marked(marking, image, every_plane=False):
    return marks.Mask(read_marks(marking, image, every_plane), left_out=False).to_array()


@pytest.mark.parametrize("lazy", [False, True])
def test_labels_of_another_scale_and_place_hold_for_a_whole_stack(lazy, monkeypatch):
    monkeypatch.setattr(marks, "_PIECE", 16)
    monkeypatch.setattr(marks, "_EAGER_PIXELS", 0 if lazy else 10**6)
    image = Image(np.zeros((3, 40, 48)), scale=(5, 0.5, 0.25), translate=(0, 100, -3))
    data = np.full((5, 6), 7, np.uint8)
    labels = Labels(da.from_array(data) if lazy else data, translate=(105.25, -0.625))
    mask = marks.Mask(read_marks(labels, image), left_out=True)
    assert isinstance(mask.to_array(), da.Array) == lazy
    np.testing.assert_array_equal(mask.to_array(), ~BOX[None])
    coarse = mask.for_level(np.s_[0:3, 0:40, 0:48], (3, 20, 24))
    np.testing.assert_array_equal(coarse, ~BOX[None, ::2, ::2])


def test_shapes_follow_a_rotated_image():
    image = Image(np.zeros((40, 48)), **PLACED)
    corners = [image.data_to_world(p) for p in ((9.5, 7.5), (9.5, 31.5), (19.5, 31.5), (19.5, 7.5))]
    shapes = Shapes([np.array(corners) / 2], shape_type="polygon", scale=(2, 2))
    np.testing.assert_array_equal(marked(shapes, image), BOX)


def test_shapes_and_points_are_numbered_and_may_reach_outside():
    image = Image(np.zeros((40, 48)))
    ellipses = [np.array([(20, 20), (7.3, 12.3)]), np.array([(0, 47), (4.3, 4.3)])]
    labels = np.asarray(read_marks(Shapes(ellipses, shape_type="ellipse"), image).lazily())
    assert ((labels == 1) != (np.hypot((ROWS - 20) / 7.3, (COLUMNS - 20) / 12.3) < 1)).sum() < 5
    assert ((labels == 2) != (np.hypot(ROWS, COLUMNS - 47) < 4.3)).sum() < 2
    points = Points([(-9, -9), (5, 2)], scale=(2, 2))
    labels = np.asarray(read_marks(points, image, radius=3).lazily())
    np.testing.assert_array_equal(labels, 2 * (np.hypot(ROWS - 10, COLUMNS - 4) <= 3))
    assert not np.asarray(read_marks(Shapes(), image).lazily()).any()


def test_a_mark_on_one_plane_stays_there_unless_asked():
    image, data = Image(np.zeros((3, 40, 48))), np.zeros((3, 40, 48), np.uint8)
    data[1] = BOX
    corners = np.array([(1, 9.5, 7.5), (1, 9.5, 31.5), (1, 19.5, 31.5), (1, 19.5, 7.5)])
    for marking in (Labels(data), Shapes([corners], shape_type="rectangle")):
        np.testing.assert_array_equal(marked(marking, image), data)
        np.testing.assert_array_equal(marked(marking, image, every_plane=True), BOX[None])
        np.testing.assert_array_equal(marked(marking, Image(np.zeros((40, 48, 3)), rgb=True)), BOX)

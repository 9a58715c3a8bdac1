import numpy as np
import pytest

from napari_ria.files import pyramids
from napari_ria.files.scratch import Scratch


@pytest.mark.parametrize(
    ("length", "means"), [(4, [0.5, 2.5, 4.5, 6]), (3, [0.5, 2.5, 4.5]), (7, range(7)), (1, [3])]
)
def test_levels_are_block_means_however_odd_lengths_were_rounded(
    tmp_path, monkeypatch, length, means
):
    monkeypatch.setattr(pyramids, "STEP_BYTES", 64)
    image = np.arange(7.0) + np.array([[0], [2], [10], [30]])
    level = pyramids.shrink(image, (2, length), Scratch(tmp_path))
    np.testing.assert_array_equal(level, np.array(means) + np.array([[1], [20]]))

import dask.array as da
import numpy as np
import pytest

from napari_ria.widgets.storage.looks import sampled_limits


@pytest.mark.parametrize(
    ("pixels", "limits"),
    [
        (np.zeros((9, 9)), (0, 1)),
        (np.full((9, 9), -3.0), (-3, 0)),
        (np.full((9, 9), np.nan), (0, 1)),
        (np.array([[2.0, np.inf, 5.0]]), (2, 5)),
        (np.eye(90) * 2 + np.pad([[60000]], (0, 89)), (0, 2)),
    ],
    ids=["blank", "constant", "nan", "one row", "single photons"],
)
def test_limits_of_awkward_images(pixels, limits):
    assert sampled_limits(pixels, rgb=False)[0] == limits


def test_limits_come_from_a_few_chunks_of_a_huge_image():
    read = []
    huge = da.ones((50, 20_000, 20_000), chunks=(1, 1000, 1000), dtype=np.uint8)
    huge = huge.map_blocks(lambda block: read.append(1) or block, meta=np.empty((0, 0, 0), "u1"))
    assert sampled_limits(huge, rgb=False)[0] == (0, 1)
    assert len(read) <= 18

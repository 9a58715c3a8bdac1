import numpy as np
import pytest

from napari_ria.files.scratch import RawArray, Scratch, windows


@pytest.mark.parametrize("steps", [(1, 1, 1), (2, 4, 3), (1, 7, 3), (5, 2, 2), (5, 7, 3)])
def test_an_array_on_disk_matches_one_in_memory(tmp_path, streaming, steps):
    values = np.arange(105, dtype=">u2").reshape(5, 7, 3) * 300
    array = Scratch(tmp_path).zeros(values.shape, np.dtype(">u2"))
    assert isinstance(array, RawArray)
    for window in windows(values.shape, steps):
        array[window] = values[window]
    np.testing.assert_array_equal(array[...], values)
    np.testing.assert_array_equal(array[1:4, 2], values[1:4, 2])

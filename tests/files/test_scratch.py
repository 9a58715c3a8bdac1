import dask.array as da
import numpy as np
import pytest

from napari_ria import Image
from napari_ria.files.scratch import Scratch, windows

VALUES = np.arange(4200, dtype="u2").reshape(5, 280, 3)


@pytest.mark.parametrize("steps", [(1, 100, 1), (2, 280, 3), (5, 90, 2)])
def test_an_array_on_disk_matches_one_in_memory(tmp_path, streaming, steps):
    array = Scratch(tmp_path).zeros(VALUES.shape, np.dtype(">u2"))
    for window in windows(VALUES.shape, steps):
        array[window] = VALUES[window]
    assert list(tmp_path.iterdir())
    np.testing.assert_array_equal(array[...], VALUES, strict=True)


def test_a_small_image_is_loaded(tmp_path):
    assert isinstance(
        Scratch(tmp_path).load(Image(da.from_array(VALUES), "YXS")).pixels, np.ndarray
    )


@pytest.mark.parametrize(("chunks", "is_unpacked"), [((1, 100, 3), False), ((5, 280, 3), True)])
def test_a_large_image_is_unpacked_only_if_its_chunks_are(tmp_path, streaming, chunks, is_unpacked):
    pixels = Scratch(tmp_path).load(Image(da.from_array(VALUES, chunks), "YXS")).pixels
    assert bool(list(tmp_path.iterdir())) == is_unpacked
    np.testing.assert_array_equal(pixels.compute(), VALUES)

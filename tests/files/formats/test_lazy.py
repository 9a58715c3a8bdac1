import pickle

import numpy as np
import pytest

from napari_ria.files.formats.lazy import Mapped, Mosaic, Piece
from napari_ria.files.scratch import RawArray
from tests.files.formats.vendors.makers import ramp

S = np.s_


@pytest.mark.parametrize(
    "key",
    [
        ...,
        1,
        S[-1, 2, 3],
        S[..., 1],
        S[1:, ..., 2:99],
        S[::2, ::-1, 4:0:-3],
        S[:, 3:3],
        S[0, :0:-1],
    ],
)
def test_arrays_are_sliced_as_numpy_does(tmp_path, key):
    pixels, path = ramp(3, 4, 5), tmp_path / "raw"
    path.write_bytes(b"x" + pixels.astype(">u2").tobytes())
    mirrored = Mapped(RawArray(path, pixels.shape, np.dtype(">u2"), 1), S[..., ::-1], (0, 1, 2))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(mirrored))[key], pixels[..., ::-1][key])
    parts = {(7, -2, 0): pixels[:, :1], (7, -1, 0): pixels[:, 1:]}
    pieces = [Piece(start, part.shape, part.copy) for start, part in parts.items()]
    mosaic = Mosaic("ZYX", pieces, pixels.dtype)
    np.testing.assert_array_equal(mosaic[key], pixels[key], strict=True)

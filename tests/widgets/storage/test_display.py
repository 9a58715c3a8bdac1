from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr

from napari_ria.widgets.storage import get_reader


def limits_of(path):
    ((_, keywords, _),) = get_reader(path)(path)
    return keywords["contrast_limits"]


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
    tifffile.imwrite("a.tif", pixels)
    assert limits_of("a.tif") == limits


def test_limits_come_from_a_few_chunks_of_a_huge_image():
    root = zarr.open_group("a.zarr", mode="w", zarr_format=2)
    root.create_array("0", shape=(50, 20_000, 20_000), chunks=(1, 1000, 1000), dtype="u1")
    scale = [{"type": "scale", "scale": [1, 1, 1]}]
    root.attrs["multiscales"] = [
        {
            "version": "0.4",
            "axes": [{"name": name, "type": "space"} for name in "zyx"],
            "datasets": [{"path": "0", "coordinateTransformations": scale}],
        }
    ]
    # These are broken, and lie beside those that are needed.
    for plane, row, column in [
        (1, 5, 5),
        (24, 0, 0),
        (24, 19, 19),
        (24, 5, 7),
        (0, 7, 5),
        (49, 5, 5),
    ]:
        Path(f"a.zarr/0/{plane}.{row}.{column}").write_bytes(b"x")
    assert limits_of("a.zarr") == (0, 1)

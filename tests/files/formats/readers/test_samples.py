"""Files from real microscopes, against what the formats' own libraries read from them."""

import os
from pathlib import Path

import czifile
import liffile
import mrcfile
import nd2
import ome_types
import pytest
import tifffile

from napari_ria import write
from tests.files.formats.helpers import assert_same, read_all

FOLDER = os.environ.get("NAPARI_RIA_VENDOR_SAMPLES")
pytestmark = pytest.mark.skipif(not FOLDER, reason="NAPARI_RIA_VENDOR_SAMPLES is not set")


def reference(path):
    """Return the file's scenes."""
    if path.suffix == ".nd2":
        return [nd2.imread(path)]
    if path.suffix == ".lif":
        return liffile.imread(path).swapaxes(0, 1)
    if path.suffix == ".map":
        return [mrcfile.read(path)]
    with czifile.CziFile(str(path)) as file:
        planes = [block.data().squeeze() for block in file.subblocks()]
    return [planes[:2], planes[2:]]


# mrcfile reads headers in a way that numpy 2.5 deprecates.
@pytest.mark.filterwarnings("ignore:Setting the dtype:DeprecationWarning")
@pytest.mark.parametrize(
    ("name", "axes", "steps", "channels"),
    [
        ("example-timelapse.nd2", "TYX", (0.325, None, 0.5002), ["GFP 488 nm"]),
        (
            "example-multichannel.nd2",
            "CYX",
            (0.3234, None, None),
            ["Mono", "DAPI", "FITC BP", "TRITC BP"],
        ),
        ("xyz__multiple_images.czi", "ZYX", (0.1956, 0.3, None), ["ChA"]),
        ("tiles_tzc.lif", "TZCYX", (3.968, 6.228, 8.271), [None, None]),
        ("EMD-3197.map", "ZYX", (11.4, 11.4, None), [None]),
    ],
)
def test_pixels_and_calibration_reach_the_ome_tiff(tmp_path, name, axes, steps, channels):
    path, result = Path(FOLDER, name), tmp_path / "a.ome.tif"
    file, found = read_all(path)
    assert_same(found, reference(path))
    assert file.notes == ()
    write(result, file.images)
    with tifffile.TiffFile(result) as written:
        assert {series.axes for series in written.series} == {axes}
        assert_same([series.asarray() for series in written.series], found)
        ome = ome_types.from_xml(written.ome_metadata, validate=True)
    for pixels in (image.pixels for image in ome.images):
        stated = pixels.physical_size_x, pixels.physical_size_z, pixels.time_increment
        assert tuple(step and float(f"{step:.4g}") for step in stated) == steps
        assert [channel.name for channel in pixels.channels] == channels

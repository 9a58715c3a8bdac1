import struct

import pytest
import tifffile
from numpy.testing import assert_array_equal

from napari_ria import Settings, denoise
from napari_ria.files.formats import open_file
from napari_ria.image.metadata import Channel
from tests.files.formats.helpers import metadata_of
from tests.files.samples import attempt, denoised, noisy

SETTINGS = """SI.hChannels.channelSave = [1;3]
SI.hChannels.channelName = {'GCaMP' 'Channel 2' 'tdTomato'}
SI.hChannels.channelMergeColor = {'green';'blue';'red'}
SI.hChannels.channelLUT = {[0 100] [0 200] [-5 300]}
SI.hStackManager.framesPerSlice = 3
SI.hStackManager.zs = [10 12.5]
SI.hScan2D.logAverageFactor = 2
SI.hRoiManager.scanFrameRate = 40"""


def write_scanimage(path, pixels, bigtiff=True):
    texts = SETTINGS.encode() + b"\0", b'{"RoiGroups": {"name": "soma"}}\0'
    with tifffile.TiffWriter(path, bigtiff=bigtiff) as writer:
        if bigtiff:
            writer.filehandle.write(struct.pack("<4I", 117637889, 3, *map(len, texts)))
            writer.filehandle.write(b"".join(texts))
        for index, plane in enumerate(pixels.reshape(-1, *pixels.shape[-2:])):
            writer.write(
                plane,
                description=f"frameNumbers = {index:04}",
                software=SETTINGS,
                resolution=(20_000, 20_000),
                resolutionunit="centimeter",
                metadata=None,
            )
    return path


@pytest.mark.parametrize("dtype", [None, "float32"])
def test_the_header_and_each_frames_text_are_kept(tmp_path, dtype):
    source = write_scanimage(tmp_path / "a.tif", pixels := noisy((3, 2, 24, 28), "int16"))
    result = attempt(source, Settings(dtype=dtype)).target
    with tifffile.TiffFile(source) as old, tifffile.TiffFile(result) as new:
        assert new.scanimage_metadata == old.scanimage_metadata
        assert new.scanimage_metadata["RoiGroups"] == {"name": "soma"}
        assert new.pages[5].description == "frameNumbers = 0005"
        assert_array_equal(new.asarray(), denoise(pixels, channel_axis=1, dtype=dtype))


def test_the_settings_describe_the_image(tmp_path):
    found = metadata_of(write_scanimage(tmp_path / "a.tif", noisy((2, 3, 2, 8, 8))))
    assert found.steps == {"X": (0.5, "µm"), "Y": (0.5, "µm"), "Z": (2.5, "µm"), "T": (0.05, "s")}
    assert found.channels == (
        Channel("GCaMP", (0, 255, 0), None, (0, 100)),
        Channel("tdTomato", (255, 0, 0), None, (-5, 300)),
    )


@pytest.mark.parametrize("frames", [2, 4])
def test_an_acquisition_that_was_stopped_early_keeps_its_channels(tmp_path, frames):
    source = write_scanimage(tmp_path / "a.tif", pixels := noisy((frames, 2, 24, 28), "int16"))
    with tifffile.TiffFile(denoised(source)) as result:
        planes = [page.asarray() for page in result.pages]
    assert_array_equal(planes, denoise(pixels, channel_axis=1).reshape(-1, 24, 28))


def test_an_old_file_has_all_its_frames(tmp_path):
    with open_file(write_scanimage(tmp_path / "a.tif", noisy((8, 8, 8)), bigtiff=False)) as file:
        assert [image.shape for image in file.images] == [(8, 8, 8)]

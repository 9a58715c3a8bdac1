"""STK, LSM and SVS files, as far as tifffile needs them to be."""

import struct

import numpy as np
import ome_types
import pytest
import tifffile

from napari_ria import denoise
from tests.files.samples import attempt, colours, noisy


def result_of(source):
    outcome = attempt(source)
    assert (outcome.status, outcome.target.name) == ("written", "a.ome.tif"), outcome.message
    (image,) = ome_types.from_xml(tifffile.tiffcomment(outcome.target), validate=True).images
    assert image.description.startswith("Denoised by napari-ria")
    return tifffile.imread(outcome.target), image.pixels


def test_metamorph_planes_follow_one_page(tmp_path):
    stack, source = noisy((3, 24, 28), "uint16"), tmp_path / "a.stk"
    private = [(33628, 4, 8, [0] * 8, True), (33629, 5, 3, [1] * 6, True)]
    tifffile.imwrite(source, stack[0], extratags=private, metadata=None)
    data = bytearray(source.read_bytes() + stack[1:].tobytes())
    planes, sizes = len(data), len(data) + 72
    data += struct.pack("<6I", 3, 2, 2451545, 1, 2451545, 1) * 3 + struct.pack(
        "<3I3s", 1, 4, 3, b"um"
    )
    entries = len(data)
    data += struct.pack("<8I", 3, 1, 4, sizes, 5, sizes, 6, sizes + 8)
    for code, kind, count, offset in ((33628, 4, 4, entries), (33629, 5, 3, planes)):
        at = data.index(struct.pack("<HH", code, kind))
        data[at + 4 : at + 12] = struct.pack("<II", count, offset)
    source.write_bytes(data)
    pixels, about = result_of(source)
    np.testing.assert_array_equal(pixels, denoise(stack))
    assert (about.size_z, about.physical_size_x, about.physical_size_z) == (3, 0.25, 1.5)


def test_lsm_thumbnails_are_no_images(tmp_path):
    stack, source = noisy((3, 4, 24, 28), "uint16"), tmp_path / "a.lsm"
    info = np.zeros((), tifffile.TIFF.CZ_LSMINFO)
    stated = {"MagicNumber": 67127628, "StructureSize": info.nbytes, "DimensionTime": 1}
    stated |= {"DimensionX": 28, "DimensionY": 24, "DimensionZ": 3, "DimensionChannels": 4}
    for name, value in (stated | {"VoxelSizeX": 2e-7, "VoxelSizeZ": 1e-6}).items():
        info[name] = value
    with tifffile.TiffWriter(source, shaped=False) as writer:
        for index, plane in enumerate(stack):
            tags = [(34412, 1, info.nbytes, info.tobytes(), True)] * (not index)
            writer.write(plane, photometric="minisblack", planarconfig=2, extratags=tags)
            writer.write(noisy((3, 8, 8)), photometric="rgb", planarconfig=2, subfiletype=1)
    pixels, about = result_of(source)
    np.testing.assert_array_equal(pixels, denoise(stack, channel_axis=1))
    assert (about.physical_size_x, about.physical_size_z) == pytest.approx((0.2, 1))


def test_of_a_slide_only_the_scan_is_an_image(tmp_path):
    text, source = "Aperio Image Library\n48x40|AppMag = 20|MPP = 0.499", tmp_path / "a.svs"
    with tifffile.TiffWriter(source, shaped=False) as writer:
        writer.write(colours(), tile=(16, 16), description=text, compression="zlib")
        writer.write(colours()[::4, ::4], description=text)
        writer.write(colours()[::2, ::2], tile=(16, 16), description=text)
        writer.write(colours()[:9, :9], description="Aperio label", subfiletype=1)
    pixels, about = result_of(source)
    np.testing.assert_array_equal(pixels, denoise(colours(), channel_axis=2))
    assert about.physical_size_y == 0.499

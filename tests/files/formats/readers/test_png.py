import struct
import zlib

import imagecodecs
import numpy as np
import PIL.Image
import pytest
from matplotlib import colormaps
from numpy.testing import assert_array_equal
from PIL.PngImagePlugin import PngInfo

from napari_ria import read
from napari_ria.files.formats import FileError, contents_of, read_record
from tests.files.formats.helpers import assert_same, metadata_of, read_all, result_of
from tests.files.samples import colours, noisy

WHOLE = bytes(imagecodecs.png_encode(noisy()))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.png"


def packed(kind, data):
    return len(data).to_bytes(4) + kind + data + zlib.crc32(kind + data).to_bytes(4)


def with_chunk(kind, data):
    return WHOLE[:33] + packed(kind, data) + WHOLE[33:]


def with_sides(height, width):
    return (
        WHOLE[:8] + packed(b"IHDR", struct.pack(">II", width, height) + WHOLE[24:29]) + WHOLE[33:]
    )


@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
@pytest.mark.parametrize("samples", [1, 2, 3, 4])
def test_depth_and_alpha_are_kept(path, samples, dtype):
    path.write_bytes(imagecodecs.png_encode(pixels := np.squeeze(colours(samples, dtype))))
    result, _ = result_of(path)
    assert_same([imagecodecs.png_decode(result.read_bytes())], [pixels])
    assert (read(path).alpha, read_record(result)) == (samples % 2 == 0, {"settings": {}})


@pytest.mark.parametrize("name", ["Greens", "viridis", "jet", "hot", "hsv", "nipy_spectral"])
def test_a_look_up_table_and_the_pixel_size_are_kept_and_text_is_not(path, name, caplog):
    picture, text = PIL.Image.fromarray(noisy()), PngInfo()
    table = colormaps[name](np.arange(256), bytes=True)[:, :3]
    table[[0, -1]] = (0, 0, 255), (255, 0, 0)
    picture.putpalette(table.ravel().tolist())
    text.add_text("Author", "Private")
    text.add_text("Notes", "a" * 2**21, zip=True)
    picture.save(path, dpi=(2540, 1270), pnginfo=text, icc_profile=b"odd")
    with PIL.Image.open(result_of(path)[0]) as result:
        assert_array_equal(result, noisy())
        assert (result.getpalette(), result.info["dpi"]) == (picture.getpalette(), (2540, 1270))
        assert set(result.text) == {"Warning", "napari-ria"}
    assert not [one for one in caplog.records if one.levelname == "WARNING"]


@pytest.mark.parametrize("method", ["MEDIANCUT", "FASTOCTREE"])
def test_a_quantised_picture_is_read_by_its_colours(path, method):
    picture = PIL.Image.fromarray(colours()).quantize(method=PIL.Image.Quantize[method])
    picture.save(path)
    found, arrays = read_all(path)
    assert "the result is RGB" in found.notes[0]
    assert_same(arrays, [np.asarray(picture.convert("RGB"))])


def test_a_transparent_colour_becomes_alpha(path):
    PIL.Image.fromarray(noisy()).save(path, transparency=120)
    assert_array_equal(read(path).pixels[..., -1] == 0, noisy() == 120)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (WHOLE[:-30], "truncated"),
        (with_chunk(b"tEXt", b"Title\0cells").replace(b"cells", b"cel!s"), "wrong checksum"),
        (with_sides(20_000, 20_000), "over the limit of 268,435,456"),
        (with_sides(1, 1_000_001), "over the limit of 1,000,000"),
        (with_chunk(b"acTL", bytes(8)), "animated"),
        (with_chunk(b"NEWx", b""), "not part of the PNG standard"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(path, content, cause):
    path.write_bytes(content)
    with pytest.raises(FileError, match=cause):
        contents_of(path)


@pytest.mark.parametrize("dtype", [None, "float32"])
@pytest.mark.parametrize(
    ("kind", "data", "micrometres"),
    [
        (b"pHYs", struct.pack(">IIB", 4_000_000, 4_000_000, 1), 0.25),
        (b"sCAL", b"\x011.1e-7\x001.1e-7", 0.11),
        (b"pHYs", struct.pack(">IIB", 4_000_000, 4_000_000, 0), None),
        (b"pHYs", struct.pack(">IIB", 2834, 2834, 1), None),
        (b"pHYs", struct.pack(">IIB", 3780, 3780, 1), None),
    ],
)
def test_only_a_real_scale_is_a_pixel_size_and_floats_go_into_a_tiff(
    path, kind, data, micrometres, dtype
):
    path.write_bytes(with_chunk(kind, data))
    result, _ = result_of(path, dtype)
    assert (result.name, read(result).dtype) == (("a.tif", dtype) if dtype else ("a.png", "uint8"))
    steps = dict.fromkeys("XY", (micrometres, "µm")) if micrometres else {}
    assert metadata_of(path).steps == metadata_of(result).steps == steps

import struct
import zlib

import imagecodecs
import numpy as np
import PIL.Image
import pytest
import tifffile
from matplotlib import colormaps
from numpy.testing import assert_array_equal
from PIL.PngImagePlugin import PngInfo

from napari_ria import Settings, denoise
from napari_ria.files.formats import open_file
from napari_ria.files.formats.base import is_ramp
from napari_ria.files.recipes import load_recipe
from tests.files.formats.helpers import metadata_of
from tests.files.samples import attempt, colours, denoised, noisy


def decoded(path):
    return imagecodecs.png_decode(path.read_bytes())


@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
@pytest.mark.parametrize("samples", [1, 2, 3, 4])
def test_depth_and_alpha_are_kept_and_the_record_repeats_the_result(tmp_path, samples, dtype):
    pixels = np.squeeze(colours(samples, dtype))
    (source := tmp_path / "a.png").write_bytes(imagecodecs.png_encode(pixels))
    path = denoised(source)
    result = decoded(path)
    assert (result.shape, result.dtype) == (pixels.shape, pixels.dtype)
    assert_array_equal(result, denoise(pixels, **load_recipe(path).keywords()))
    changed = np.atleast_3d(result != pixels).any(axis=(0, 1))
    assert changed.tolist() == [True] * (samples - 1) + [samples % 2 == 1]


def test_palette_pixel_size_and_text_are_kept(tmp_path):
    picture, text = PIL.Image.fromarray(noisy()), PngInfo()
    picture.putpalette(palette := np.outer(np.arange(256), [0, 1, 0]).ravel().tolist())
    text.add_text("Title", "α-tubulin")
    picture.save(tmp_path / "a.png", dpi=(2540, 1270), pnginfo=text)
    with PIL.Image.open(attempt(denoised(tmp_path / "a.png"), Settings(seed=3)).target) as result:
        assert_array_equal(result, denoise(denoise(noisy()), seed=3))
        assert result.getpalette() == palette
        assert result.info["dpi"] == (2540, 1270)
        assert result.info["Title"] == "α-tubulin"
        assert '"seed": 3' in result.info["napari-ria"]


@pytest.mark.parametrize("name", ["gray", "viridis", "jet", "hot", "hsv", "nipy_spectral"])
def test_look_up_tables_are_scales_of_intensity(name):
    table = colormaps[name](np.arange(256), bytes=True)[:, :3]
    assert is_ramp(table)
    table[[0, -1]] = (0, 0, 255), (255, 0, 0)
    assert is_ramp(table)


@pytest.mark.parametrize("method", ["MEDIANCUT", "FASTOCTREE"])
def test_a_quantised_picture_is_denoised_by_its_colours(tmp_path, method):
    picture = PIL.Image.fromarray(colours()).quantize(method=PIL.Image.Quantize[method])
    picture.save(tmp_path / "a.png")
    outcome = attempt(tmp_path / "a.png")
    assert "the result is RGB" in outcome.message
    assert_array_equal(decoded(outcome.target), denoise(picture.convert("RGB"), channel_axis=2))


@pytest.mark.parametrize(
    ("pixels", "key"), [(noisy(), 120), (colours(), tuple(colours()[0, 0].tolist()))]
)
def test_a_transparent_colour_becomes_alpha(tmp_path, pixels, key):
    PIL.Image.fromarray(pixels).save(tmp_path / "a.png", transparency=key)
    clear = np.atleast_3d(pixels == key).all(axis=2)
    assert_array_equal(decoded(denoised(tmp_path / "a.png"))[..., -1] == 0, clear)


def test_cut_huge_and_animated_files_are_refused(tmp_path):
    path, picture = tmp_path / "a.png", PIL.Image.fromarray(noisy())
    picture.save(path, save_all=True, append_images=[PIL.Image.fromarray(noisy(seed=1))])
    animated, whole = path.read_bytes(), bytes(imagecodecs.png_encode(noisy()))
    huge = whole[:8] + packed(b"IHDR", (20000).to_bytes(4) * 2 + whole[24:29]) + whole[33:]
    for content, cause in [(whole[:-30], "truncated"), (huge, "limit"), (animated, "animated")]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match=cause):
            open_file(path)


def packed(kind, data):
    return len(data).to_bytes(4) + kind + data + zlib.crc32(kind + data).to_bytes(4)


def with_chunk(path, kind, data):
    whole = bytes(imagecodecs.png_encode(noisy()))
    path.write_bytes(whole[:33] + packed(kind, data) + whole[33:])
    return path


@pytest.mark.parametrize(
    ("kind", "is_kept"), [(b"prVt", True), (b"gAMA", True), (b"prVT", False), (b"dSIG", False)]
)
def test_chunks_that_are_unsafe_to_copy_are_dropped_and_named(tmp_path, kind, is_kept):
    outcome = attempt(with_chunk(tmp_path / "a.png", kind, b"\0\1\2\3"))
    assert (kind in outcome.target.read_bytes()) == is_kept
    assert (kind.decode() in outcome.message) != is_kept


def test_an_unknown_critical_chunk_is_not_called_damage_but_a_garbled_one_is(tmp_path):
    assert (
        "not part of the PNG standard"
        in attempt(with_chunk(tmp_path / "a.png", b"NEWx", b"")).message
    )
    path = with_chunk(tmp_path / "b.png", b"tEXt", b"Title\0cells")
    path.write_bytes(path.read_bytes().replace(b"cells", b"cel!s"))
    assert "damaged (broken PNG file (bad header checksum in b'tEXt" in attempt(path).message


@pytest.mark.parametrize(
    ("kind", "data", "micrometres"),
    [
        (b"pHYs", struct.pack(">IIB", 4_000_000, 4_000_000, 1), 0.25),
        (b"sCAL", b"\x012.5e-7\x002.5e-7", 0.25),
        (b"pHYs", struct.pack(">IIB", 4_000_000, 4_000_000, 0), None),
        (b"pHYs", struct.pack(">IIB", 2834, 2834, 1), None),
        (b"pHYs", struct.pack(">IIB", 3780, 3780, 1), None),
    ],
)
def test_only_a_real_scale_is_a_pixel_size(tmp_path, kind, data, micrometres):
    steps = dict.fromkeys("XY", (pytest.approx(micrometres), "µm")) if micrometres else {}
    assert metadata_of(with_chunk(tmp_path / "a.png", kind, data)).steps == steps


def test_a_palette_gives_the_channel_its_colour(tmp_path):
    picture = PIL.Image.fromarray(noisy())
    picture.putpalette(np.outer(np.arange(256), [1, 0, 1]).ravel().tolist())
    picture.save(tmp_path / "a.png")
    assert metadata_of(tmp_path / "a.png").channels[0].colour == (255, 0, 255)


def test_a_long_text_or_an_odd_profile_does_not_trouble_the_decoder(tmp_path, caplog):
    picture, text = PIL.Image.fromarray(noisy()), PngInfo()
    text.add_text("Notes", "a" * 2**21, zip=True)
    picture.save(tmp_path / "grey.png", icc_profile=b"odd")
    picture.putpalette(np.arange(256).repeat(3).tolist())
    picture.save(tmp_path / "palette.png", pnginfo=text)
    for name in ("grey.png", "palette.png"):
        with open_file(tmp_path / name) as file:
            assert_array_equal(file.images[0].pixels.levels()[0], noisy())
    assert not caplog.records


def test_a_side_too_long_for_the_decoder_is_not_called_damage(tmp_path):
    PIL.Image.new("L", (1_000_001, 1)).save(tmp_path / "a.png")
    assert "over the limit of 1,000,000 for PNG" in attempt(tmp_path / "a.png").message


def test_the_size_in_the_specimen_reaches_a_result_of_floats(tmp_path):
    source = with_chunk(tmp_path / "a.png", b"sCAL", b"\x012.5e-7\x005e-7")
    result = attempt(source, Settings(dtype="float32")).target
    assert tifffile.imread(result).dtype == np.float32
    assert metadata_of(result).steps == {
        "X": (pytest.approx(0.25), "µm"),
        "Y": (pytest.approx(0.5), "µm"),
    }

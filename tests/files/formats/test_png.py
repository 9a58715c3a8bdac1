import imagecodecs
import numpy as np
import PIL.Image
import pytest
from matplotlib import colormaps
from numpy.testing import assert_array_equal
from PIL.PngImagePlugin import PngInfo

from napari_ria import Settings, denoise
from napari_ria.files.formats import open_file
from napari_ria.files.formats.base import is_ramp
from napari_ria.files.recipes import load_recipe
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
    huge = whole[:16] + (20000).to_bytes(4) * 2 + whole[24:]
    for content, cause in [(whole[:-30], "truncated"), (huge, "limit"), (animated, "animated")]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match=cause):
            open_file(path)

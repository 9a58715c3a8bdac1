import numpy as np
import PIL.Image
import pytest

from napari_ria import denoise
from napari_ria.files.recipes import load_recipe
from tests.files.samples import attempt, colours, denoised, noisy


@pytest.mark.parametrize(("pixels", "channel_axis"), [(noisy(), None), (colours(), 2)])
def test_the_result_is_a_lossless_png_that_stands_the_same_way_up(tmp_path, pixels, channel_axis):
    exif = PIL.Image.Exif()
    exif[274] = 6
    PIL.Image.fromarray(pixels).save(tmp_path / "a.b.JPG", quality=98, dpi=(254, 254), exif=exif)
    path = denoised(tmp_path / "a.b.JPG")
    with PIL.Image.open(tmp_path / "a.b.JPG") as source, PIL.Image.open(path) as result:
        np.testing.assert_array_equal(result, denoise(source, channel_axis=channel_axis))
        assert (path.name, result.format) == ("a.b.png", "PNG")
        assert (result.info["dpi"], result.getexif()[274]) == ((254, 254), 6)
    assert load_recipe(path).channel_axis == channel_axis


def test_cut_and_huge_files_are_refused(tmp_path):
    PIL.Image.fromarray(noisy()).save(path := tmp_path / "a.jpg", quality=98)
    whole = path.read_bytes()
    huge = whole.replace(bytes([8, 0, 40, 0, 48]), bytes([8, 200, 0, 200, 0]))
    for content, cause in [(whole[:-300], "truncated"), (huge, "over the limit")]:
        path.write_bytes(content)
        assert cause in attempt(path).message

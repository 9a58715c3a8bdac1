import imagecodecs
import numpy as np
import PIL.Image
import pytest

from napari_ria import denoise
from napari_ria.files.recipes import load_recipe
from tests.files.formats.helpers import metadata_of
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


@pytest.mark.parametrize(
    ("tags", "dpi", "micrometres"),
    [
        ({271: "camera"}, None, None),
        ({282: 300, 283: 300}, None, None),
        ({282: 72, 283: 72, 296: 2}, 72, None),
        ({282: 1000, 283: 1000, 296: 3}, 2540, 10),
    ],
)
def test_a_resolution_is_kept_and_none_is_invented(tmp_path, tags, dpi, micrometres):
    exif = PIL.Image.Exif()
    exif.update(tags)
    PIL.Image.fromarray(noisy()).save(source := tmp_path / "a.jpg", quality=98, exif=exif)
    steps = dict.fromkeys("XY", (pytest.approx(micrometres), "µm")) if micrometres else {}
    assert metadata_of(source).steps == steps
    with PIL.Image.open(denoised(source)) as result:
        assert result.info.get("dpi") == (dpi and pytest.approx((dpi, dpi), rel=1e-3))


def test_the_comment_and_xmp_are_kept(tmp_path):
    options = {"comment": "63× oil".encode(), "xmp": b"<x:xmpmeta/>", "quality": 98}
    PIL.Image.fromarray(noisy()).save(tmp_path / "a.jpg", **options)
    with PIL.Image.open(denoised(tmp_path / "a.jpg")) as result:
        assert (result.info["Comment"], result.info["xmp"]) == ("63× oil", b"<x:xmpmeta/>")


def test_twelve_bits_are_refused_in_plain_words(tmp_path):
    content = imagecodecs.jpeg8_encode(noisy(dtype="uint16") // 8, bitspersample=12)
    (tmp_path / "a.jpg").write_bytes(content)
    assert attempt(tmp_path / "a.jpg").message.startswith("it is a JPEG of 12 bits")


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        ([0xF7, 0, 11, 8, 0, 40, 0, 48, 1], "it is a JPEG-LS"),
        ([0xC5, 0, 11, 8, 0, 40, 0, 48, 1], "it is a hierarchical JPEG"),
        ([0xC0, 0, 11, 8, 0, 40, 0, 48, 2], "it is a JPEG of 2 channels"),
        ([0xC0, 0, 11, 8, 0, 0, 0, 48, 1], "it is a JPEG that states its height only after"),
    ],
)
def test_other_kinds_are_not_called_damaged(tmp_path, frame, cause):
    PIL.Image.fromarray(noisy()).save(path := tmp_path / "a.jpg")
    usual = bytes([0xC0, 0, 11, 8, 0, 40, 0, 48, 1])
    path.write_bytes(path.read_bytes().replace(usual, bytes(frame)))
    assert attempt(path).message.startswith(cause)


def test_garbled_exif_does_not_cost_the_pixels(tmp_path):
    PIL.Image.fromarray(noisy()).save(path := tmp_path / "a.jpg", exif=b"Exif\0\0" + b"junk" * 4)
    assert attempt(path).status == "written"


def test_every_comment_is_kept_and_a_makers_segment_is_named(tmp_path):
    PIL.Image.fromarray(noisy()).save(path := tmp_path / "a.jpg", comment="second", quality=98)
    whole = path.read_bytes()
    path.write_bytes(whole[:2] + b"\xff\xfe\0\7first" + b"\xff\xe5\0\6zoom" + whole[2:])
    outcome = attempt(path)
    assert outcome.message == "its maker's own segments (APP5) were left out"
    with PIL.Image.open(outcome.target) as result:
        assert result.info["Comment"] == "first\nsecond"

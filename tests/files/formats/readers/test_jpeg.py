import imagecodecs
import numpy as np
import PIL.Image
import pytest

from napari_ria.files.formats import FileError, contents_of
from tests.files.formats.helpers import metadata_of, read_all, result_of
from tests.files.samples import colours, noisy

FRAME = bytes([0xC0, 0, 11, 8, 0, 40, 0, 48, 1])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.b.JPG"


@pytest.mark.parametrize("pixels", [noisy(), colours()])
def test_the_result_is_a_lossless_png_with_no_exif_or_comment(path, pixels):
    (exif := PIL.Image.Exif()).update({274: 6, 315: "Private author"})
    PIL.Image.fromarray(pixels).save(path, exif=exif, comment="Private place")
    assert "lies as it is stored" in contents_of(path).notes[0]
    target, _ = result_of(path)
    with PIL.Image.open(path) as source, PIL.Image.open(target) as result:
        np.testing.assert_array_equal(result, source)
        assert (target.name, result.format) == ("a.b.png", "PNG")
    assert b"Private" not in target.read_bytes()


@pytest.mark.parametrize(
    ("tags", "dpi"),
    [
        ({271: "camera"}, None),
        ({282: 300, 283: 300}, None),
        ({282: 72, 283: 72, 296: 2}, None),
        ({282: 1000, 283: 1000, 296: 3}, 2540),
        (None, None),
    ],
)
def test_a_pixel_size_is_kept_and_none_is_invented(path, tags, dpi):
    (exif := PIL.Image.Exif()).update(tags or {})
    PIL.Image.fromarray(noisy()).save(path, exif=exif if tags else b"Exif\0\0" + b"junk" * 4)
    assert metadata_of(path).steps == (dict.fromkeys("XY", (10, "µm")) if dpi else {})
    with PIL.Image.open(result_of(path)[0]) as result:
        assert result.info.get("dpi") == (dpi and (dpi, dpi))


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        ([0xF7, 0, 11, 8, 0, 40, 0, 48, 1], "no ordinary JPEG"),
        ([0xC0, 0, 11, 8, 0, 40, 0, 48, 2], "no ordinary JPEG"),
        ([0xC0, 0, 11, 8, 0, 0, 0, 48, 1], "no ordinary JPEG"),
        ([0xC0, 0, 11, 8, 200, 0, 200, 0, 1], "over the limit"),
        (FRAME, "truncated or damaged"),
    ],
)
def test_only_a_cut_file_is_called_damaged(path, frame, cause):
    PIL.Image.fromarray(noisy()).save(path, quality=98)
    path.write_bytes(path.read_bytes().replace(FRAME, bytes(frame))[:-300])
    with pytest.raises(FileError, match=cause):
        read_all(path)


def test_twelve_bits_are_refused_in_plain_words(path):
    path.write_bytes(imagecodecs.jpeg8_encode(noisy(dtype="uint16") // 8, bitspersample=12))
    with pytest.raises(FileError, match=r"no ordinary JPEG of 8 bits.*12-bit"):
        contents_of(path)

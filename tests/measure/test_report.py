import base64
import io
import re
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image as Picture

from napari_ria import DetectionLimit, Image, NoiseModel, Settings, run
from napari_ria.files.record import Aid, Record
from napari_ria.measure.report.methods import Denoised, methods_of
from napari_ria.measure.report.page import Entry, is_report, save_report
from napari_ria.noise.diagnostics.messages import Finding
from tests.scenes import blobs, film

NAME = "<script>x</script> $a$ {{ 1 }}"


def parsed(path):
    tags, words, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = lambda text: words.append(text.strip())
    parser.feed(path.read_text(encoding="utf-8"))
    return tags, [one for one in words if one]


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    pixels = film(5 + 40 * np.stack([blobs((48, 64))] * 2))
    pixels[0, :3] = np.nan
    result = run(
        Image(pixels, "CYX"), Settings(noise=NoiseModel(read_noise=1, gain=1), channel_axis=0)
    )
    record = Record.of_result(result).replace(findings=[Finding("It is <odd>.", (1,))])
    limits = [DetectionLimit(peak, 1.3, (5, 10, 40), (0.2, 0.8, 1)) for peak in (12, 14)]
    path = tmp_path_factory.mktemp("report") / "page.html"
    save_report(path, [Entry(NAME, result, record, DetectionLimit.of_channels(limits))])
    return path


def test_the_page_stands_alone_and_keeps_text_as_text(page):
    tags, words = parsed(page)
    assert not re.search("https?:", page.read_text(encoding="utf-8"))
    assert "script" not in dict(tags)
    assert NAME in words
    sources = [attributes["src"] for tag, attributes in tags if tag == "img"]
    assert len(sources) == 4
    for source in sources:
        stored = io.BytesIO(base64.b64decode(source.removeprefix("data:image/png;base64,")))
        assert np.std(Picture.open(stored).convert("L")) > 10


def test_each_channel_has_its_own_warning_and_limit(page):
    words = parsed(page)[1]
    first, second = words.index("Channel 0"), words.index("Channel 1")
    assert "at least 12 above" in words[first + 1]
    assert words[second + 1] == "It is <odd>."
    assert "at least 14 above" in words[second + 2]


def test_our_own_report_is_told_from_other_files(page, tmp_path):
    (tmp_path / "mine.html").write_text("<!DOCTYPE html>\n<html><title>Denoising report</title>")
    (tmp_path / "binary.html").write_bytes(bytes(range(256)))
    assert is_report(page)
    assert not any(map(is_report, tmp_path.iterdir()))


def image(name, axes="YX", limit=None, aids=None, **options):
    record = Record.of_settings(Settings(**options), axes).replace(**(aids or {}))
    return Denoised(name, record, limit and DetectionLimit(limit, 1.3))


def test_the_methods_say_each_thing_once_and_name_its_images():
    text = methods_of(
        [
            image("a.tif", limit=10, strength=0.9),
            image("b.tif", "TYX", limit=30, strength=0.9, stack_axis="T"),
            image(
                "c.tif", "TZYX", aids={"dark": Aid(name="d.tif")}, strength=0.9, stack_axis="auto"
            ),
        ]
    )
    assert text.startswith("a.tif, b.tif and c.tif were denoised with napari-ria")
    for words in ("napari-ria", "network", "noise model", "The setting strength was 0.9."):
        assert text.count(words) == 1
    assert "For b.tif, planes were denoised together across time." in text
    assert "For c.tif, planes were denoised together across time and depth; the camera" in text
    assert re.search("raw data of a.tif and b.tif kept 90% .* 10 to 30 ", text)


def test_the_methods_of_a_large_batch_name_the_exceptions():
    images = [image(f"{at}.tif", exclude_impulses=at != 7) for at in range(500)]
    text = methods_of(images)
    assert text.startswith("All 500 images were")
    assert "For all images but 7.tif, hot" in text
    assert "For 7.tif, hot" in text

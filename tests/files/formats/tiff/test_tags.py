import numpy as np
import PIL.Image
import pytest
import tifffile
from numpy.testing import assert_array_equal

from napari_ria import Settings, denoise
from napari_ria.files.formats.directories import drop_tags
from napari_ria.image.metadata import Channel, Metadata
from tests.files.formats.helpers import all_metadata, metadata_of, resolution_tags
from tests.files.samples import denoised, noisy


@pytest.mark.parametrize(
    ("resolution", "unit", "micrometres"),
    [
        (40_000, "centimeter", 0.25),
        (2540, "inch", 10),
        (4, "micrometer", 0.25),
        (1, "micrometer", 1),
        (4, "none", None),
        (1, "none", None),
        (1, "inch", None),
        (1, "centimeter", None),
        (72, "inch", None),
        (96, "inch", None),
        (300, "inch", None),
        (118, "centimeter", None),
        (4, "millimeter", 250),
        (28.35, "centimeter", None),
        (0, "centimeter", None),
    ],
)
def test_only_a_real_resolution_is_a_pixel_size(tmp_path, resolution, unit, micrometres):
    options = {"resolution": (resolution, resolution), "resolutionunit": unit}
    tifffile.imwrite(tmp_path / "a.tif", noisy(), **options)
    steps = dict.fromkeys("XY", (micrometres, "µm")) if micrometres else {}
    assert metadata_of(tmp_path / "a.tif") == Metadata(steps=steps)


@pytest.mark.parametrize("tags", [{}, {282: 4.0, 283: 2.0}, {282: 4.0}, {296: 3}])
@pytest.mark.parametrize("dtype", [None, "float32"])
def test_a_result_has_just_the_tags_of_resolution_that_its_input_has(tmp_path, tags, dtype):
    PIL.Image.fromarray(noisy()).save(source := tmp_path / "a.tif", tiffinfo=tags)
    assert resolution_tags(source)[0].keys() == tags.keys()
    assert resolution_tags(denoised(source, Settings(dtype=dtype))) == resolution_tags(source)
    assert not metadata_of(source).steps


@pytest.mark.parametrize(
    "options", [{"imagej": True, "byteorder": ">"}, {"bigtiff": True}, {"ome": True}]
)
@pytest.mark.parametrize("levels", [0, 1, 2])
def test_no_page_or_level_gains_a_resolution(tmp_path, options, levels):
    levels *= "imagej" not in options
    pixels = noisy((2, 40, 48))
    with tifffile.TiffWriter(source := tmp_path / "a.tif", **options) as writer:
        writer.write(pixels, subifds=levels or None, photometric="minisblack")
        for step in (2, 4)[:levels]:
            writer.write(pixels[:, ::step, ::step], subfiletype=1, photometric="minisblack")
    drop_tags(source, lambda *_: (282, 283, 296))
    result = denoised(source, axes="ZYX")
    assert resolution_tags(result) == [{}] * 2 * (1 + levels)
    assert_array_equal(tifffile.imread(result), denoise(pixels))


def test_a_palette_is_a_colour_or_a_table(tmp_path):
    ramp = np.outer([0, 1, 1], np.arange(256)).astype(np.uint16)
    tifffile.imwrite(tmp_path / "cyan.tif", noisy(), colormap=ramp * 257)
    tifffile.imwrite(tmp_path / "inverted.tif", noisy(), photometric="miniswhite")
    assert metadata_of(tmp_path / "cyan.tif").channels == (Channel(colour=(0, 255, 255)),)
    (inverted,) = metadata_of(tmp_path / "inverted.tif").channels
    assert inverted.table == tuple((level,) * 3 for level in range(255, -1, -1))


def test_series_are_told_apart_by_name(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as writer:
        writer.write(noisy(), metadata={"name": "overview"})
        writer.write(noisy((30, 20)))
    assert [one.name for one in all_metadata(tmp_path / "a.tif")] == ["overview", "image 1"]


@pytest.mark.parametrize("byteorder", "<>")
def test_ratios_such_as_the_position_are_copied_exactly(tmp_path, byteorder):
    tags = [(286, 5, 1, (3, 2), True), (318, 5, 2, (1, 3, 2, 7), True), (287, 10, 1, (-5, 4), True)]
    tifffile.imwrite(source := tmp_path / "a.tif", noisy(), byteorder=byteorder, extratags=tags)
    with tifffile.TiffFile(denoised(source)) as tiff:
        for code, _, count, value, _ in tags:
            tag = tiff.pages.first.tags[code]
            assert (tag.count, tag.value) == (count, value)

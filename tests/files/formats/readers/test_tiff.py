import logging
from dataclasses import replace

import numpy as np
import PIL.Image
import pytest
import tifffile
from numpy.testing import assert_array_equal

from napari_ria import read
from napari_ria.files.formats import DamagedFile, FileError, contents_of
from napari_ria.image.metadata import Channel, Metadata
from tests.files.formats.helpers import assert_same, metadata_of, ramp, read_all, result_of
from tests.files.samples import colours, noisy

RAMP = np.outer([0, 1, 1], np.arange(256)).astype(np.uint16) * 257
STACK = noisy((2, 3, 2, 24, 28), "uint16")
HYPER = {"metadata": {"axes": "TZCYX"}}
GREY = {"photometric": "minisblack"}
PLANAR = {"photometric": "rgb", "planarconfig": 2}
# For each: the pixels, tifffile's options, and the axes.
KINDS = {
    "plain": (noisy(), {"metadata": None}, "YX"),
    "pages": (noisy((5, 24, 28)), {"metadata": None}, "QYX"),
    "single planes": (noisy((1, 1, 24, 28), "float32"), {}, "QQYX"),
    "channels last": (noisy((24, 28, 5)), {"metadata": {"axes": "YXC"}, **GREY}, "YXC"),
    "bands": (colours(), {"planarconfig": 1, **GREY}, "YXC"),
    "a last axis of one": (noisy((5, 24, 28, 1)), {"metadata": {"axes": "TYXC"}}, "TYXC"),
    "hyperstack": (STACK, {"imagej": True, "byteorder": ">", **HYPER}, "TZCYX"),
    "hyperstack of one page": (STACK, {"imagej": True, "truncate": True, **HYPER}, "TZCYX"),
    "ImageJ, no axis": (
        STACK[0, :, 0],
        {"description": "ImageJ=1.5\nimages=3", "metadata": None, **GREY},
        "QYX",
    ),
    "ImageJ, RGB": (colours(), {"imagej": True}, "YXS"),
    "ImageJ, table": (noisy(dtype="uint16"), {"imagej": True, "colormap": RAMP}, "YX"),
    "OME": (STACK, {"ome": True, **HYPER}, "TZCYX"),
    "OME, compressed": (STACK, {"ome": True, "compression": "zlib", **HYPER}, "TZCYX"),
    "one tile a page": (noisy((5, 32, 32)), {"tile": (32, 32)}, "QYX"),
    "BigTIFF": (noisy(dtype="int16"), {"bigtiff": True, "tile": (16, 16)}, "YX"),
    "LZW": (noisy(dtype="u2"), {"compression": "lzw", "predictor": True, "rowsperstrip": 7}, "YX"),
    "PackBits": (noisy((2, 24, 28)), {"compression": "packbits", **GREY}, "QYX"),
    "big-endian": (noisy(dtype="float32"), {"byteorder": ">", "compression": "zstd"}, "YX"),
    "palette": (noisy(), {"photometric": "palette", "colormap": RAMP}, "YX"),
    "inverted": (noisy(dtype="uint16"), {"photometric": "miniswhite"}, "YX"),
    "RGBA": (colours(4), {"compression": "lzw", "tile": (16, 32)}, "YXS"),
    "RGB in planes": (noisy((3, 24, 28)), PLANAR, "SYX"),
    "RGB in planes, LZW": (noisy((2, 3, 24, 28)), {"compression": "lzw", **PLANAR}, "QSYX"),
    "volume": (noisy((5, 24, 28)), {"volumetric": True, "compression": "zlib"}, "ZYX"),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.tif"


def write_kind(path, kind, **more):
    tifffile.imwrite(path, KINDS[kind][0], **KINDS[kind][1], **more)
    return KINDS[kind][0]


def overwrite(path, **tags):
    with tifffile.TiffFile(path, mode="r+") as tiff:
        for name, value in tags.items():
            tiff.pages.first.tags[name].overwrite(value)


@pytest.mark.parametrize("kind", KINDS)
def test_a_result_has_the_flavour_pixels_and_metadata_of_its_input_and_no_more(path, kind):
    private = [(315, "s", 0, "Private author", True), (60001, "s", 0, "Private place", True)]
    pixels = write_kind(path, kind, resolution=(4e4, 2e4), resolutionunit=3, extratags=private)
    (found, arrays), (result, notes) = read_all(path), result_of(path)
    assert_same([*arrays, tifffile.imread(result)], [pixels] * 2)
    (old,), (new,) = found.images, contents_of(result).images
    assert (old.axes, found.notes, notes) == (KINDS[kind][2], (), [])
    assert (new.axes, new.alpha, new.metadata) == (
        old.axes,
        old.alpha,
        replace(old.metadata, name=None),
    )
    with tifffile.TiffFile(path) as before, tifffile.TiffFile(result) as after:
        assert (after.is_imagej, after.is_ome) == (before.is_imagej, before.is_ome)
        assert after.pages.first.photometric == before.pages.first.photometric
    assert "Denoised by napari-ria" in tifffile.tiffcomment(result)
    assert b"Private" not in result.read_bytes()


@pytest.mark.parametrize(
    "options",
    [{}, {"compression": "lzw", "rowsperstrip": 70}, {"tile": (48, 80), "compression": "zlib"}],
)
def test_a_large_plane_is_read_in_parts(path, options):
    tifffile.imwrite(path, pixels := ramp(2, 1100, 1150), **GREY, **options)
    lazy = contents_of(path).images[0].pixels
    assert np.prod(lazy.chunksize) <= 2**20
    assert_array_equal(lazy, pixels, strict=True)


def test_a_look_at_one_tile_decodes_no_other(path):
    tifffile.imwrite(path, pixels := ramp(1100, 1150), tile=(256, 256), compression="zlib")
    with tifffile.TiffFile(path) as tiff:
        start = tiff.pages.first.dataoffsets[0]
    with path.open("r+b") as file:
        file.seek(start)
        file.write(bytes(8))
    lazy = contents_of(path).images[0].pixels
    assert_array_equal(lazy[1024:], pixels[1024:])
    with pytest.raises(DamagedFile):
        lazy[:9].compute()


def test_a_kymograph_keeps_its_axes(path):
    tifffile.imwrite(path, noisy(), metadata={"axes": "TX"})
    assert read(result_of(path)[0]).axes == "TX"


def test_jpeg_compression_is_decoded_as_tifffile_does(path):
    tifffile.imwrite(path, colours(), compression="jpeg", tile=(16, 16))
    assert_same(read_all(path)[1], [tifffile.imread(path)])


@pytest.mark.parametrize("ome", [True, False])
def test_every_series_is_an_image_but_a_thumbnail(path, ome):
    series = [noisy((2, 24, 28), "uint16"), noisy((30, 20), "float32")]
    with tifffile.TiffWriter(path, ome=ome) as writer:
        writer.write(series[0], metadata={"axes": "CYX", "Name" if ome else "name": "a"}, **GREY)
        writer.write(series[1], metadata={"Name": ""} if ome else {})
        writer.write(noisy((9, 11)), subfiletype=1)
    for found, arrays in map(read_all, (path, result_of(path)[0])):
        assert_same(arrays, series)
        assert [one.metadata.name for one in found.images] == ["a", "image 1"]


def test_the_photograph_of_a_slide_s_label_stays_behind(path):
    with tifffile.TiffWriter(path, ome=True) as writer:
        for name in ("scan", "label image", "macro image"):
            writer.write(colours(), metadata={"Name": name})
    found = contents_of(path)
    assert [one.metadata.name for one in found.images] == ["scan"]
    assert "'label image'" in found.notes[0]


@pytest.mark.parametrize("layout", ["OME", "SubIFDs", "pages"])
def test_a_pyramid_is_one_image_with_its_levels(path, layout):
    pixels = noisy((128, 128) if layout == "pages" else (2, 128, 128))
    levels = [pixels[..., ::step, ::step] for step in (2, 4)]
    options = {"tile": (16, 16), "compression": "zlib", **GREY}
    options |= {"metadata": None} if layout == "pages" else {}
    with tifffile.TiffWriter(path, ome=layout == "OME") as writer:
        writer.write(pixels, subifds=None if layout == "pages" else 2, **options)
        for level in levels:
            writer.write(level, subfiletype=1, **options)
    found, arrays = read_all(path)
    assert_same([*arrays, *map(np.asarray, found.pyramids[0])], [pixels, *levels])


def test_a_second_image_of_half_the_size_is_no_level_of_the_first(path):
    with tifffile.TiffWriter(path) as writer:
        for pixels in (images := [noisy((128, 128)), noisy((64, 64))]):
            writer.write(pixels, metadata=None)
    assert_same(read_all(path)[1], images)


@pytest.mark.parametrize("count", [2, 12])
@pytest.mark.parametrize(
    ("frame", "options", "axes"),
    [
        ((8, 9), {}, "QYX"),
        ((8, 9), {"compression": "zlib"}, "QYX"),
        ((8, 9), {"metadata": None}, "QYX"),
        ((8, 9, 3), {}, "QYXS"),
        ((2, 8, 9), {"metadata": {"axes": "CYX"}}, "QCYX"),
    ],
)
def test_frames_appended_one_by_one_are_a_stack(path, count, frame, options, axes):
    for pixels in (movie := ramp(count, *frame, dtype="u1")):
        tifffile.imwrite(path, pixels, append=True, **options)
    found, arrays = read_all(path)
    assert_same(arrays, [movie])
    assert (found.images[0].axes, found.notes) == (axes, ())


@pytest.mark.parametrize(("extra", "is_noted"), [(0, False), (999, True)])
def test_an_extra_sample_that_is_no_alpha_is_a_channel(path, extra, is_noted):
    tifffile.imwrite(path, colours(4), photometric="rgb")
    overwrite(path, ExtraSamples=(extra,))
    found = contents_of(path)
    assert (found.images[0].alpha, bool(found.notes)) == (False, is_noted)
    assert_same(read_all(result_of(path)[0])[1], [colours(4)])


@pytest.mark.parametrize("mode", ["CMYK", "YCbCr", "LAB"])
def test_colours_that_are_not_rgb_never_pass_for_it(path, mode):
    PIL.Image.new(mode, (9, 8), 7).save(path)
    assert "become channels" in contents_of(path).notes[0]
    assert read(result_of(path)[0]).axes == "YXC"


def test_a_palette_is_a_colour_or_a_table(path):
    tifffile.imwrite(path, noisy(), colormap=RAMP)
    assert metadata_of(path).channels == (Channel(colour=(0, 255, 255)),)
    table = np.random.default_rng(0).integers(0, 256, (3, 256), np.uint16) * 257
    tifffile.imwrite(path, noisy(), colormap=table)
    assert "no smooth scale" in contents_of(path).notes[0]
    with tifffile.TiffFile(result_of(path)[0]) as result:
        assert_array_equal(result.pages.first.colormap, table)


@pytest.mark.parametrize(
    ("resolution", "unit", "micrometres"),
    [
        (40_000, "centimeter", 0.25),
        (2540, "inch", 10),
        (4, "micrometer", 0.25),
        (1, "micrometer", 1),
        (4, "millimeter", 250),
        *((count, "none", None) for count in (1, 4)),
        *((count, "inch", None) for count in (1, 72, 96, 300)),
        *((count, "centimeter", None) for count in (0, 1, 28.35, 118)),
    ],
)
def test_only_a_real_resolution_is_a_pixel_size(path, resolution, unit, micrometres):
    tifffile.imwrite(path, noisy(), resolution=(resolution, resolution), resolutionunit=unit)
    steps = dict.fromkeys("XY", (micrometres, "µm")) if micrometres else {}
    assert metadata_of(path) == metadata_of(result_of(path)[0]) == Metadata(steps=steps)


@pytest.mark.parametrize("kind", ["pages", "hyperstack", "OME", None])
def test_no_page_of_a_result_gains_a_resolution(path, kind):
    if kind:
        write_kind(path, kind)
    else:
        PIL.Image.fromarray(noisy()).save(path, tiffinfo={282: 4.0, 283: 2.0})
    with tifffile.TiffFile(result_of(path)[0]) as result:
        assert not {282, 283, 296} & {tag.code for page in result.pages for tag in page.tags}


IMAGEJ = "ImageJ=1.54f\nimages={0}\nslices={0}\nunit=micron\nspacing=2\n"


@pytest.mark.parametrize(
    ("planes", "text", "compression"),
    [
        (1, IMAGEJ.format(25), None),
        (1, IMAGEJ.format(25), "lzw"),
        (5, IMAGEJ.format(25), None),
        (5, IMAGEJ.format(2), None),
        (5, IMAGEJ.format(2), "lzw"),
        (1, '{"shape": [5, 24, 28]}', None),
        (5, '{"shape": [5, 48, 56]}', None),
        (5, '{"shape": [2, 24, 28]}', None),
        (1, '{"shape": "round"}', None),
    ],
)
def test_a_description_left_over_from_another_stack_is_no_damage(path, planes, text, compression):
    pixels = np.squeeze(noisy((planes, 24, 28)))
    options = {"description": text, "compression": compression, "resolution": (4, 4)}
    tifffile.imwrite(path, pixels, metadata=None, resolutionunit="none", **options)
    found, arrays = read_all(path)
    assert found.notes[0].startswith("its description does not fit its pages")
    assert_same(arrays, [pixels])
    steps = dict.fromkeys("XY", (0.25, "µm")) if "ImageJ" in text else {}
    assert metadata_of(path).steps == metadata_of(result_of(path)[0]).steps == steps


@pytest.mark.parametrize(
    "kind", ["plain", "pages", "hyperstack", "hyperstack of one page", "OME", "LZW", "BigTIFF"]
)
def test_a_file_cut_anywhere_is_damaged_though_tifffile_s_log_is_silenced(path, caplog, kind):
    caplog.set_level(logging.CRITICAL, "tifffile")
    write_kind(path, kind)
    whole = path.read_bytes()
    for length in np.linspace(4, len(whole) - 50, 30).astype(int):
        path.write_bytes(whole[:length])
        with pytest.raises(DamagedFile, match="truncated or damaged"):
            contents_of(path)


@pytest.mark.parametrize("codec", ["lzw", "packbits", "zlib"])
def test_a_strip_that_is_cut_short_is_damaged_and_a_black_one_is_not(path, codec):
    tifffile.imwrite(path, pixels := np.pad(noisy(), (0, 3)), compression=codec)
    assert_same(read_all(path)[1], [pixels])
    with tifffile.TiffFile(path) as tiff:
        overwrite(path, StripByteCounts=tiff.pages.first.databytecounts[0] // 2)
    with pytest.raises(DamagedFile):
        read_all(path)


def test_pages_that_run_in_a_long_circle_are_refused(path):
    tifffile.imwrite(path, noisy((150, 8, 8)), metadata=None)
    with tifffile.TiffFile(path) as tiff:
        end, earlier = tiff.pages.next_page_offset, tiff.pages[120].offset
    with path.open("r+b") as file:
        file.seek(end)
        file.write(earlier.to_bytes(4, "little"))
    with pytest.raises(DamagedFile, match="its pages run in a circle"):
        contents_of(path)


def test_planes_with_no_page_are_never_dropped_in_silence(path):
    with tifffile.TiffWriter(path) as writer:
        writer.write(noisy((5, 8, 8)), truncate=True)
        writer.write(noisy((6, 9, 9)), truncate=True)
        writer.write(noisy())
    with pytest.raises(FileError, match="planes that have no page of their own"):
        contents_of(path)


@pytest.mark.parametrize(
    ("tags", "cause"),
    [
        (dict.fromkeys(["ImageWidth", "ImageLength", "RowsPerStrip"], 10**6), "over the limit"),
        (dict.fromkeys(["ImageWidth", "ImageLength", "RowsPerStrip"], 10**5), "pieces of"),
        ({"Compression": 32809}, "compressed in a way that cannot be read"),
        ({"Compression": 60000}, "compressed in a way that cannot be read"),
        ({"Predictor": 7}, "compressed in a way that cannot be read"),
    ],
)
def test_what_is_too_large_or_has_no_decoder_is_not_called_damage(path, tags, cause):
    tifffile.imwrite(path, noisy(), compression="lzw", predictor=True)
    overwrite(path, **tags)
    with pytest.raises(FileError, match=cause):
        contents_of(path)


@pytest.mark.parametrize("compression", [None, "packbits"])
def test_single_bits_are_read_as_a_mask_and_are_no_image_to_denoise(path, compression):
    tifffile.imwrite(path, mask := noisy((41, 43)) > 120, compression=compression)
    assert "label image" in contents_of(path).why_no_image
    assert_same([read(path).pixels], [mask.astype(np.uint8)])


def test_complex_values_are_refused(path):
    tifffile.imwrite(path, np.ones((8, 8), "complex64"))
    with pytest.raises(FileError, match="no image of integers or floats"):
        contents_of(path)

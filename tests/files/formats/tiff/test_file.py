import numpy as np
import PIL.Image
import pytest
import tifffile
from numpy.testing import assert_array_equal

from napari_ria import Settings, denoise, estimate_noise
from napari_ria.files.formats import open_file
from napari_ria.files.formats.base import RECORD_TAG
from napari_ria.files.formats.directories import drop_tags
from napari_ria.files.formats.tiff import pages
from napari_ria.files.recipes import load_recipe
from tests.files.formats.helpers import unmarked, without_uuids
from tests.files.samples import attempt, colours, denoised, noisy, record_of, write_tiff

RAMP = np.outer([0, 1, 1], np.arange(256)).astype(np.uint8)
STACK = noisy((2, 3, 2, 24, 28), "uint16")
IMAGEJ = {
    "axes": "TZCYX",
    "unit": "um",
    "spacing": 0.4,
    "finterval": 2.5,
    "mode": "composite",
    "LUTs": [RAMP, RAMP[::-1]],
    "Info": "objective = 63× oil",
    "Labels": [f"plane {index}" for index in range(12)],
}
OME = {
    "axes": "TZCYX",
    "PhysicalSizeX": 0.11,
    "PhysicalSizeXUnit": "µm",
    "Channel": {"Name": ["DAPI", "α-tubulin"]},
}
GREY = {"photometric": "minisblack"}
# For each: the pixels, tifffile's options, and the channel axis that the file implies.
KINDS = {
    "plain": (noisy(), {"metadata": None, "description": "a note"}, None),
    "pages": (noisy((5, 24, 28)), {"metadata": None}, None),
    "single planes": (noisy((1, 1, 24, 28), "float32"), {}, None),
    "hyperstack": (STACK, {"imagej": True, "metadata": IMAGEJ, "byteorder": ">"}, 2),
    "hyperstack of one page": (STACK, {"imagej": True, "metadata": IMAGEJ, "truncate": True}, 2),
    "OME": (STACK, {"ome": True, "metadata": OME}, 2),
    "OME, compressed": (STACK, {"ome": True, "metadata": OME, "compression": "zlib"}, 2),
    "one tile a page": (noisy((5, 32, 32)), {"tile": (32, 32)}, None),
    "BigTIFF": (noisy(dtype="int16"), {"bigtiff": True, "tile": (16, 16)}, None),
    "LZW": (
        noisy(dtype="uint16"),
        {"compression": "lzw", "predictor": True, "rowsperstrip": 7},
        None,
    ),
    "PackBits": (noisy((2, 24, 28)), {"compression": "packbits", **GREY}, None),
    "big-endian": (noisy(dtype="float32"), {"byteorder": ">", "compression": "zstd"}, None),
    "palette": (noisy(), {"photometric": "palette", "colormap": RAMP * np.uint16(257)}, None),
    "16-bit with a table": (
        noisy(dtype="uint16"),
        {"imagej": True, "colormap": RAMP * np.uint16(257)},
        None,
    ),
    "RGB": (colours(), {"compression": "lzw"}, 2),
    "RGB in planes": (
        noisy((3, 24, 28)),
        {"photometric": "rgb", "planarconfig": 2, "compression": "lzw"},
        0,
    ),
    "volume": (noisy((5, 24, 28)), {"volumetric": True, "compression": "zlib"}, None),
}


def described(path):
    with tifffile.TiffFile(path) as tiff:
        page = tiff.pages.first
        return {
            "series": [(s.kind, s.axes, s.shape, s.dtype, len(s.levels)) for s in tiff.series],
            "file": (tiff.is_bigtiff, tiff.byteorder, len(tiff.pages)),
            "page": (
                unmarked(without_uuids(page.description)),
                page.photometric,
                page.compression,
                page.extrasamples,
            ),
            "size": (page.resolution, page.resolutionunit),
            "colours": page.colormap,
            "ImageJ": {
                key: unmarked(value) if key == "Info" else value
                for key, value in ({"Info": ""} | (tiff.imagej_metadata or {})).items()
                if key != "denoised"
            },
        }


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize("kind", KINDS)
def test_a_result_is_its_input_with_denoised_pixels(tmp_path, kind):
    pixels, options, channel_axis = KINDS[kind]
    source = tmp_path / "a.tif"
    tifffile.imwrite(source, pixels, resolution=(1 / 0.11, 4), resolutionunit=3, **options)
    before = source.read_bytes()
    result = denoised(source)
    expected = denoise(pixels, channel_axis=channel_axis)
    assert (expected != pixels).mean() > 0.5
    assert_array_equal(tifffile.imread(result), expected)
    np.testing.assert_equal(described(result), described(source))
    assert "Denoised by napari-ria" in tifffile.tiffcomment(result)
    noise = estimate_noise(pixels, channel_axis=channel_axis)
    assert load_recipe(result) == Settings(channel_axis=channel_axis, noise=noise)
    assert source.read_bytes() == before
    assert list(result.parent.iterdir()) == [result]


def test_a_result_that_is_denoised_again_holds_only_the_new_record(tmp_path):
    twice = attempt(denoised(write_tiff(tmp_path / "a.tif")), Settings(seed=5)).target
    with tifffile.TiffFile(twice) as tiff:
        assert len(tiff.pages.first.tags.getall(RECORD_TAG)) == 1
    assert load_recipe(twice).seed == 5


def test_jpeg_compression_gives_way_to_a_lossless_one(tmp_path):
    tifffile.imwrite(source := tmp_path / "a.tif", colours(), compression="jpeg", tile=(16, 16))
    expected = denoise(tifffile.imread(source), channel_axis=2)
    assert_array_equal(tifffile.imread(denoised(source)), expected)


@pytest.mark.usefixtures("either_way")
def test_alpha_passes_through_even_if_it_looks_noisy(tmp_path):
    tifffile.imwrite(source := tmp_path / "a.tif", pixels := colours(4), photometric="rgb")
    result = tifffile.imread(denoised(source))
    assert_array_equal(result[..., 3], pixels[..., 3])
    assert (result[..., :3] != pixels[..., :3]).mean() > 0.5


@pytest.mark.parametrize("ome", [True, False])
@pytest.mark.usefixtures("either_way")
def test_every_series_is_denoised_under_its_own_model_and_extras_are_copied(tmp_path, ome):
    first, second = noisy((2, 24, 28), "uint16"), noisy((30, 20), "float32", seed=1)
    thumbnail = noisy((9, 11))
    with tifffile.TiffWriter(source := tmp_path / "a.tif", ome=ome) as writer:
        writer.write(first, metadata={"axes": "CYX"}, **GREY)
        writer.write(second)
        writer.write(thumbnail, subfiletype=1)
    result = denoised(source)
    np.testing.assert_equal(described(result), described(source))
    for index, expected in enumerate([denoise(first, channel_axis=0), denoise(second), thumbnail]):
        assert_array_equal(tifffile.imread(result, series=index), expected)
    assert record_of(result)["images"][1]["noise"] == estimate_noise(second).to_dict()
    assert load_recipe(result) == Settings(channel_axis=0)
    assert attempt(source).status == "kept"


@pytest.mark.parametrize("ome", [True, False])
@pytest.mark.usefixtures("either_way")
def test_a_pyramid_is_rebuilt_from_the_result(tmp_path, ome):
    pixels = noisy((2, 40, 48), "float32")
    with tifffile.TiffWriter(source := tmp_path / "a.tif", ome=ome) as writer:
        writer.write(pixels, subifds=1, metadata={"axes": "ZYX"}, **GREY)
        writer.write(pixels[:, ::2, ::2], subfiletype=1, **GREY)
    result = denoised(source)
    np.testing.assert_equal(described(result), described(source))
    assert_array_equal(tifffile.imread(result), expected := denoise(pixels))
    means = expected.reshape(2, 20, 2, 24, 2).mean(axis=(2, 4))
    with tifffile.TiffFile(result) as tiff:
        level = [page.pages[0].asarray() for page in tiff.pages]
    np.testing.assert_allclose(level, means, rtol=1e-6)


def test_a_pyramid_of_plain_pages_is_rebuilt_too(tmp_path):
    pixels = noisy((128, 128), "float32")
    with tifffile.TiffWriter(source := tmp_path / "a.tif") as writer:
        writer.write(pixels, tile=(16, 16), metadata=None)
        writer.write(pixels[::2, ::2], tile=(16, 16), subfiletype=1, metadata=None)
    means = denoise(pixels).reshape(64, 2, 64, 2).mean(axis=(1, 3))
    np.testing.assert_allclose(tifffile.imread(denoised(source), key=1), means, rtol=1e-6)


def test_an_ome_set_of_several_files_is_a_set_again(tmp_path):
    pixels = noisy((2, 3, 24, 28))
    links = "".join(
        f'<TiffData FirstC="{c}" IFD="0" PlaneCount="3">'
        f'<UUID FileName="{c}.ome.tif">urn:uuid:{c}</UUID></TiffData>'
        for c in range(2)
    )
    for channel in range(2):
        xml = (
            f'<?xml version="1.0"?><OME UUID="urn:uuid:{channel}"><Image><Pixels Type="uint8" '
            'DimensionOrder="XYZCT" SizeX="28" SizeY="24" SizeZ="3" SizeC="2" SizeT="1">'
            f"{links}</Pixels></Image></OME>"
        )
        path = tmp_path / f"{channel}.ome.tif"
        tifffile.imwrite(path, pixels[channel], description=xml, metadata=None, **GREY)
    outcomes = [attempt(tmp_path / f"{channel}.ome.tif") for channel in range(2)]
    assert all("part of a larger OME-TIFF set" in outcome.message for outcome in outcomes)
    assert_array_equal(tifffile.imread(outcomes[0].target), [denoise(part) for part in pixels])


def test_what_cannot_be_kept_or_trusted_is_remarked_on(tmp_path):
    table = np.random.default_rng(0).integers(0, 2**16, (3, 256), np.uint16)
    tags = [(60000, "I", 2, (8, 16), True), (60001, "s", 0, "stage=3", True)]
    tifffile.imwrite(tmp_path / "a.tif", noisy(), colormap=table, extratags=tags)
    outcome = attempt(tmp_path / "a.tif")
    assert "could not be carried over: 60000" in outcome.message
    assert "no smooth scale" in outcome.message
    with tifffile.TiffFile(outcome.target) as tiff:
        assert tiff.pages.first.tags[60001].value == "stage=3"
        assert_array_equal(tiff.pages.first.colormap, table)


@pytest.mark.parametrize(
    "kind", ["plain", "pages", "hyperstack", "hyperstack of one page", "OME", "LZW"]
)
def test_a_file_cut_anywhere_is_refused_and_never_read_in_part(tmp_path, kind):
    pixels, options, _ = KINDS[kind]
    tifffile.imwrite(path := tmp_path / "a.tif", pixels, **options)
    whole = path.read_bytes()
    for length in np.linspace(4, len(whole) - 50, 40).astype(int):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="truncated or damaged"):
            open_file(path)


@pytest.mark.parametrize(("side", "cause"), [(10**6, "over the limit"), (10**5, "truncated")])
def test_a_header_that_claims_too_much_is_refused(tmp_path, side, cause):
    with tifffile.TiffFile(path := write_tiff(tmp_path / "a.tif"), mode="r+") as tiff:
        for name in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            tiff.pages.first.tags[name].overwrite(side)
    with pytest.raises(ValueError, match=cause):
        open_file(path)


def test_a_description_that_claims_too_many_planes_is_refused(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.ome.tif", noisy())
    xml = tifffile.tiffcomment(path).replace('SizeT="1"', 'SizeT="2000000"')
    tifffile.tiffcomment(path, xml)
    with pytest.raises(ValueError, match=r"2,000,000 planes.*over the limit"):
        open_file(path)


@pytest.mark.parametrize("dtype", [bool, "complex64"])
def test_a_file_with_no_intensities_is_refused(tmp_path, dtype):
    tifffile.imwrite(tmp_path / "a.tif", np.ones((8, 8), dtype))
    assert "no image of integers or floats" in attempt(tmp_path / "a.tif").message


@pytest.mark.parametrize("kind", KINDS)
def test_the_lazy_pixels_are_the_pixels(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(pages, "STEP_BYTES", 512)
    pixels, options, _ = KINDS[kind]
    tifffile.imwrite(tmp_path / "a.tif", pixels, **options)
    with open_file(tmp_path / "a.tif") as file:
        (level,) = file.images[0].pixels.levels()
        assert_array_equal(level.compute(num_workers=4), pixels, strict=True)
        assert_array_equal(level[..., 3:22:5, ::-2], pixels[..., 3:22:5, ::-2])
        assert_array_equal(level[..., 17, 1], pixels[..., 17, 1])


def test_a_look_at_one_tile_decodes_no_other(tmp_path, monkeypatch):
    monkeypatch.setattr(pages, "STEP_BYTES", 512)
    tifffile.imwrite(path := tmp_path / "a.ome.tif", STACK, tile=(16, 16), compression="zlib")
    with tifffile.TiffFile(path) as tiff:
        starts = [start for page in tiff.pages for start in page.dataoffsets]
    content = bytearray(path.read_bytes())
    for start in starts[:-1]:
        content[start : start + 8] = bytes(8)
    path.write_bytes(content)
    with open_file(path) as file:
        (level,) = file.images[0].pixels.levels()
        assert_array_equal(level[1, 2, 1, 16:, 16:], STACK[1, 2, 1, 16:, 16:])
        with pytest.raises(ValueError, match="truncated or damaged"):
            level[1, 2, 0, 16:, 16:].compute()


@pytest.mark.parametrize("layout", ["OME", "SubIFDs", "pages"])
def test_the_lazy_pyramid_has_every_level(tmp_path, layout):
    pixels = noisy((128, 128) if layout == "pages" else (2, 128, 128))
    stored = [pixels[..., ::step, ::step] for step in (1, 2, 4)]
    options = {"tile": (16, 16), "compression": "zlib", **GREY}
    options |= {"metadata": None} if layout == "pages" else {}
    with tifffile.TiffWriter(tmp_path / "a.tif", ome=layout == "OME") as writer:
        writer.write(pixels, subifds=None if layout == "pages" else 2, **options)
        for level in stored[1:]:
            writer.write(level, subfiletype=1, **options)
    with open_file(tmp_path / "a.tif") as file:
        for level, expected in zip(file.images[0].pixels.levels(), stored, strict=True):
            assert_array_equal(level, expected, strict=True)


@pytest.mark.parametrize("extra", [0, 999, None])
def test_an_extra_sample_that_is_no_alpha_is_a_channel(tmp_path, extra):
    tifffile.imwrite(path := tmp_path / "a.tif", pixels := colours(4), photometric="rgb")
    if extra is None:
        drop_tags(path, lambda *_: [338])
    else:
        with tifffile.TiffFile(path, mode="r+") as tiff:
            tiff.pages.first.tags["ExtraSamples"].overwrite((extra,))
    outcome = attempt(path)
    assert ("TIFF does not define" in outcome.message) == (extra == 999)
    with tifffile.TiffFile(outcome.target) as tiff:
        assert tiff.pages.first.extrasamples == (0,)
        assert_array_equal(tiff.asarray(), denoise(pixels, channel_axis=2))


@pytest.mark.parametrize("code", [32809, 60000])
def test_a_compression_without_a_decoder_is_not_called_damage(tmp_path, code):
    with tifffile.TiffFile(path := write_tiff(tmp_path / "a.tif"), mode="r+") as tiff:
        tiff.pages.first.tags["Compression"].overwrite(code)
    assert attempt(path).message.startswith("it is compressed in a way that cannot be read")


def test_a_predictor_without_a_decoder_is_not_called_damage(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", noisy(), compression="lzw", predictor=True)
    with tifffile.TiffFile(path, mode="r+") as tiff:
        tiff.pages.first.tags["Predictor"].overwrite(7)
    assert attempt(path).message.startswith("it is compressed in a way that cannot be read")


def test_a_second_image_of_half_the_size_is_no_level_of_the_first(tmp_path):
    images = [noisy((128, 128)), noisy((64, 64), seed=1)[::-1]]
    with tifffile.TiffWriter(source := tmp_path / "a.tif") as writer:
        for pixels in images:
            writer.write(pixels, metadata=None)
    result = denoised(source)
    for index, pixels in enumerate(images):
        assert_array_equal(tifffile.imread(result, key=index), denoise(pixels))


def test_a_palette_with_alpha_becomes_grey_and_says_so(tmp_path):
    PIL.Image.fromarray(noisy()).convert("PA").save(source := tmp_path / "a.tif")
    outcome = attempt(source)
    assert "could not be carried over: PhotometricInterpretation" in outcome.message
    assert tifffile.imread(outcome.target).shape == (40, 48, 2)


def test_pixels_that_are_asked_for_after_closing_are_read_all_the_same(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", noisy(), compression="lzw")
    with open_file(tmp_path / "a.tif") as file:
        (level,) = file.images[0].pixels.levels()
    assert_array_equal(level.compute(), noisy())


def test_tiles_of_a_size_that_tiff_does_not_allow_are_written_larger(tmp_path):
    tifffile.imwrite(source := tmp_path / "a.tif", noisy((16, 32)), tile=(16, 32), metadata=None)
    with tifffile.TiffFile(source, mode="r+") as tiff:
        for name in ("ImageLength", "TileLength"):
            tiff.pages.first.tags[name].overwrite(8)
        for name in ("ImageWidth", "TileWidth"):
            tiff.pages.first.tags[name].overwrite(64)
    assert_array_equal(tifffile.imread(attempt(source).target), denoise(tifffile.imread(source)))

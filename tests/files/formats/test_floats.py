import numpy as np
import PIL.Image
import pytest
import tifffile
import zarr

from napari_ria import Settings, denoise
from napari_ria.files.formats.tiff import rewrite
from tests.files.formats.helpers import resolution_tags, unmarked, without_uuids
from tests.files.samples import attempt, colours, denoised, noisy, record_of, write_zarr

FLOATS = Settings(dtype="float32")
RAMP = np.outer([1, 0, 1], np.arange(256) * 257).astype(np.uint16)


def assert_unrounded(found, image, **options):
    assert found.dtype == np.float32
    assert (found != np.rint(found)).any()
    np.testing.assert_array_equal(found, denoise(image, dtype="float32", **options))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"byteorder": ">"},
        {"compression": "zlib", "predictor": True},
        {"tile": (16, 16)},
        {"imagej": True, "metadata": {"axes": "TYX", "finterval": 2}},
        {"ome": True, "metadata": {"axes": "TYX", "SignificantBits": 12, "Name": "µ"}},
    ],
)
def test_a_tiff_holds_floats_and_says_so(tmp_path, either_way, options):
    image = noisy((2, 40, 48), "uint16")
    tifffile.imwrite(source := tmp_path / "a.tif", image, **options)
    with tifffile.TiffFile(denoised(source, FLOATS)) as new, tifffile.TiffFile(source) as old:
        assert_unrounded(new.asarray(), image)
        assert new.series[0].kind == old.series[0].kind
        expected = old.pages[0].description.replace('"uint16"', '"float"')
        expected = expected.replace('Bits="12"', 'Bits="32"')
        assert unmarked(without_uuids(new.pages[0].description)) == without_uuids(expected)
    assert attempt(source, FLOATS).status == "kept"
    assert "dtype was float32" in attempt(source).message


def test_a_pyramid_is_rebuilt_in_floats(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as writer:
        writer.write(noisy(), subifds=1, tile=(16, 16))
        writer.write(noisy()[::2, ::2], subfiletype=1, tile=(16, 16))
    with tifffile.TiffFile(denoised(tmp_path / "a.ome.tif", FLOATS)) as result:
        fine, coarse = (level.asarray() for level in result.series[0].levels)
    np.testing.assert_allclose(coarse, fine.reshape(20, 2, 24, 2).mean(axis=(1, 3)), rtol=1e-6)


@pytest.mark.parametrize("imagej", [False, True])
def test_floats_that_outgrow_a_classic_tiff_stay_readable(tmp_path, monkeypatch, imagej):
    image = noisy((5, 40, 48))
    tifffile.imwrite(tmp_path / "a.tif", image, imagej=imagej)
    monkeypatch.setattr(rewrite, "_CLASSIC_BYTES", 2 * image.nbytes)
    with tifffile.TiffFile(denoised(tmp_path / "a.tif", FLOATS)) as result:
        assert (result.is_bigtiff, len(result.pages)) == ((False, 1) if imagej else (True, 5))
        assert result.asarray().shape == image.shape


@pytest.mark.parametrize("imagej", [False, True])
def test_only_imagej_keeps_a_colour_table(tmp_path, imagej):
    tifffile.imwrite(tmp_path / "a.tif", noisy(), imagej=imagej, colormap=RAMP)
    outcome = attempt(tmp_path / "a.tif", FLOATS)
    assert ("no palette" in outcome.message) != imagej
    with tifffile.TiffFile(outcome.target) as result:
        assert_unrounded(result.asarray(), noisy())
        assert result.pages[0].photometric == tifffile.PHOTOMETRIC.MINISBLACK
        assert ("ColorMap" in result.pages[0].tags) == imagej


@pytest.mark.parametrize(("image", "dtype"), [(noisy(), "float64"), (colours(), "float32")])
def test_what_imagej_cannot_hold_is_refused(tmp_path, image, dtype):
    tifffile.imwrite(tmp_path / "a.tif", image, imagej=True)
    outcome = attempt(tmp_path / "a.tif", Settings(dtype=dtype))
    assert outcome.status == "failed"
    assert "cannot hold float" in outcome.message
    assert not outcome.target.exists()


@pytest.mark.parametrize(
    ("name", "image"), [("a.png", noisy()), ("a.png", colours(2)), ("a.jpg", colours())]
)
def test_png_and_jpeg_give_a_tiff(tmp_path, name, image):
    PIL.Image.fromarray(image).save(tmp_path / name, dpi=(254, 254))
    outcome = attempt(tmp_path / name, FLOATS)
    assert (outcome.status, outcome.target.name) == ("written", "a.tif")
    with tifffile.TiffFile(outcome.target) as result:
        assert (result.series[0].shape, result.series[0].dtype) == (image.shape, np.float32)
        assert result.pages[0].get_resolution("inch") == pytest.approx((254, 254))
    assert record_of(outcome.target)["settings"]["dtype"] == "float32"
    assert attempt(tmp_path / name, FLOATS).status == "kept"


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize(
    ("version", "options"),
    [
        ("0.4", {"chunk_key_encoding": {"name": "v2", "separator": "/"}}),
        ("0.5", {"shards": (32, 32), "dimension_names": ("y", "x")}),
        ("0.5", {"compressors": zarr.codecs.BloscCodec()}),
    ],
)
def test_every_level_of_a_zarr_holds_floats(tmp_path, either_way, version, options):
    source = write_zarr(tmp_path / "a.zarr", noisy(), "yx", version, (16, 16), **options)
    zarr.consolidate_metadata(source)
    new, old = (
        zarr.open_group(denoised(source, FLOATS), mode="r"),
        zarr.open_group(source, mode="r"),
    )
    assert_unrounded(new["0"][...], noisy())
    assert (new["1"].dtype, old["0"].dtype) == (np.float32, np.uint8)
    assert (new["0"].chunks, new["0"].shards) == (old["0"].chunks, old["0"].shards)
    assert new["0"].metadata.encode_chunk_key((1, 1)) == old["0"].metadata.encode_chunk_key((1, 1))


@pytest.mark.parametrize("name", ["a.png", "a.jpg"])
def test_the_tiff_of_a_picture_without_a_resolution_has_none(tmp_path, name):
    exif = PIL.Image.Exif()
    exif[271] = "camera"
    PIL.Image.fromarray(noisy()).save(tmp_path / name, exif=exif)
    assert resolution_tags(attempt(tmp_path / name, FLOATS).target) == [{}]

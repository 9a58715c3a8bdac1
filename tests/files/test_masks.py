import numpy as np
import PIL.Image
import pytest
import tifffile

from napari_ria import Settings, denoise
from napari_ria.files.batch import run_batch
from tests.files.samples import attempt, denoised, noisy, record_of, write_tiff

KEEP = np.ones((40, 48), bool)
KEEP[5:20, 10:30] = False


def write_mask(path, mask=KEEP):
    tifffile.imwrite(path, mask.astype(np.uint8) * 255, photometric="minisblack")
    return path


@pytest.mark.parametrize("shape", [(40, 48), (3, 40, 48), (3, 2, 40, 48)])
@pytest.mark.parametrize("invert", [False, True])
def test_a_mask_fits_a_plane_a_channel_or_all(tmp_path, either_way, shape, invert):
    image, keep = noisy((3, 2, 40, 48)), np.broadcast_to(KEEP, shape).copy()
    keep[0] = ~keep[0]
    tifffile.imwrite(tmp_path / "a.tif", image, imagej=True, metadata={"axes": "TCYX"})
    mask = write_mask(tmp_path / "m.tif", keep != invert)
    result = denoised(tmp_path / "a.tif", mask=mask, invert_mask=invert)
    np.testing.assert_array_equal(
        tifffile.imread(result), denoise(image, channel_axis=1, mask=keep)
    )
    stored = record_of(result)["mask"]
    assert (stored["name"], stored["inverted"]) == ("m.tif", invert)


def test_a_rerun_knows_a_mask_by_its_pixels(tmp_path):
    source, mask = write_tiff(tmp_path / "a.tif"), write_mask(tmp_path / "m.tif")
    denoised(source, mask=mask)
    tifffile.imwrite(tmp_path / "bits.tif", KEEP)
    PIL.Image.fromarray(KEEP).save(tmp_path / "bits.png")
    painted = np.dstack([0 * KEEP, 1 + 0 * KEEP, 0 * KEEP, 255 * KEEP]).astype(np.uint8)
    PIL.Image.fromarray(painted).save(tmp_path / "painted.png")
    for name in ("m.tif", "bits.tif", "bits.png", "painted.png"):
        assert attempt(source, mask=tmp_path / name).status == "kept"
    assert "(a mask)" in attempt(source).message
    assert "(another mask)" in attempt(source, mask=mask, invert_mask=True).message
    assert attempt(source, mask=write_mask(mask, KEEP[::-1])).status == "conflict"


def test_the_mask_is_no_input_and_is_not_replaced(tmp_path):
    write_tiff(tmp_path / "raw" / "a.tif")
    mask = write_mask(tmp_path / "raw" / "m.tif")
    outcomes = run_batch(tmp_path / "raw", tmp_path / "out", Settings(), mask=mask)
    assert [outcome.status for outcome in outcomes] == ["written", "skipped"]
    before = write_mask(mask := tmp_path / "out" / "a.tif").read_bytes()
    outcome = attempt(write_tiff(tmp_path / "a.tif"), mask=mask, overwrite=True)
    assert "would overwrite the mask" in outcome.message
    assert mask.read_bytes() == before


def test_a_mask_that_cannot_serve_is_named(tmp_path):
    source = write_tiff(tmp_path / "a.tif")
    outcome = attempt(source, mask=write_mask(tmp_path / "m.tif", KEEP.T))
    assert outcome.status == "failed"
    assert "m.tif has the shape (48, 40)" in outcome.message
    for options, cause in (
        ({"mask": tmp_path / "gone.tif"}, "gone.tif cannot be used as a mask"),
        ({"mask": write_mask(tmp_path / "none.tif", KEEP & False)}, "leaves no pixel"),
        ({"mask": tmp_path / "m.jpg"}, "JPEG"),
        ({"invert_mask": True}, "no mask to invert"),
    ):
        with pytest.raises(ValueError, match=cause):
            attempt(source, **options)

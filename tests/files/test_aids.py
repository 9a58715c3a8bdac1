import numpy as np
import PIL.Image
import pytest
import tifffile

from napari_ria import Image, Settings, denoise
from napari_ria.files.batch import run_batch
from napari_ria.image.metadata import Metadata
from tests.files.samples import attempt, denoised, noisy, record_of, write_camera, write_tiff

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
        tifffile.imread(result), denoise(image, stack_axis=0, channel_axis=1, mask=keep)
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
        ({"mask": tmp_path / "gone.tif"}, "the mask .*gone.tif"),
        ({"mask": write_mask(tmp_path / "none.tif", KEEP & False)}, "leaves no pixel"),
        ({"mask": tmp_path / "m.jpg"}, "JPEG"),
        ({"invert_mask": True}, "no mask to invert"),
    ):
        with pytest.raises(ValueError, match=cause):
            attempt(source, **options)


def test_files_give_what_their_arrays_give_and_are_recorded(tmp_path, either_way):
    raw, arrays, files = write_camera(tmp_path)
    result = denoised(tmp_path / "a.tif", **files)
    np.testing.assert_array_equal(tifffile.imread(result), denoise(raw, **arrays))
    record = record_of(result)
    assert (record["dark"]["name"], record["flat"]["name"]) == ("dark.tif", "flat.tif")
    assert record["dark"]["digest"] != record["flat"]["digest"]


def test_a_rerun_notices_other_frames_but_not_another_name(tmp_path):
    _, arrays, files = write_camera(tmp_path)
    source = tmp_path / "a.tif"
    denoised(source, **files)
    files["dark"] = files["dark"].rename(tmp_path / "monday.tif")
    assert attempt(source, **files).status == "kept"
    assert "a flat" in attempt(source, dark=files["dark"]).message
    arrays["dark"][3, 20, 20] += 1
    tifffile.imwrite(files["dark"], arrays["dark"])
    outcome = attempt(source, **files)
    assert (outcome.status, "another dark" in outcome.message) == ("conflict", True)


def test_the_frames_are_no_inputs_and_a_misfit_fails_alone(tmp_path):
    raw, _, files = write_camera(tmp_path)
    tifffile.imwrite(tmp_path / "binned.tif", raw[::2, ::2])
    outcomes = {o.source.name: o for o in run_batch(tmp_path, tmp_path / "o", Settings(), **files)}
    assert outcomes["a.tif"].status == "written"
    assert outcomes["dark.tif"].message == "it is the dark"
    assert "binned 2×2" in outcomes["binned.tif"].message


def test_a_missing_file_stops_the_batch_at_once(tmp_path):
    write_camera(tmp_path)
    with pytest.raises(ValueError, match=r"the flat .*gone\.tif"):
        attempt(tmp_path / "a.tif", flat=tmp_path / "gone.tif")
    assert not (tmp_path / "out").exists()


def test_arrays_and_images_give_what_their_files_give(tmp_path):
    raw, arrays, files = write_camera(tmp_path)
    keep = np.tri(*raw.shape, 30, dtype=bool)
    denoised(source := tmp_path / "a.tif", mask=write_mask(tmp_path / "m.tif", keep), **files)
    dark = Image(arrays["dark"], "TYX", metadata=Metadata(name="darks"))
    given = {"mask": keep, "dark": dark, "flat": arrays["flat"]}
    assert attempt(source, **given).status == "kept"
    result = denoised(source, overwrite=True, **given)
    np.testing.assert_array_equal(tifffile.imread(result), denoise(raw, mask=keep, **arrays))
    assert [record_of(result)[role]["name"] for role in given] == ["an array", "darks", "an array"]

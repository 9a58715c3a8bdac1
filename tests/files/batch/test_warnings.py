import PIL.Image
import tifffile

from napari_ria import NoiseModel, Settings, check_noise
from tests.files.samples import attempt, colours, denoised, noisy, record_of, write_tiff

WRONG = Settings(noise=NoiseModel(read_noise=60))


def test_warnings_reach_the_line_and_the_record_and_a_rerun(tmp_path):
    source, warnings = write_tiff(tmp_path / "a.tif"), check_noise(noisy(), WRONG.noise)
    for status in ("written", "kept"):
        outcome = attempt(source, WRONG)
        assert outcome.status == status
        assert warnings[0] in outcome.message
    assert record_of(outcome.target)["doubts"] == list(warnings)
    assert record_of(denoised(source, overwrite=True))["doubts"] == []


def test_the_warnings_of_several_images_name_the_image(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as writer:
        writer.write(noisy(dtype="uint16"))
        writer.write(noisy())
    outcome = attempt(tmp_path / "a.tif", WRONG)
    assert "image 1: warning" in outcome.message
    assert record_of(outcome.target)["doubts"][-1].startswith("Image 1: ")


def test_alpha_is_not_checked_and_needs_no_noise_model(tmp_path):
    PIL.Image.fromarray(colours(4)).save(tmp_path / "a.png")
    noise = NoiseModel.of_channels([WRONG.noise] * 3)
    expected = check_noise(colours(4)[..., :3], noise, channel_axis=2)
    assert expected
    for settings in (WRONG, Settings(noise=noise)):
        result = attempt(tmp_path / "a.png", settings, overwrite=True).target
        assert record_of(result)["doubts"] == list(expected)

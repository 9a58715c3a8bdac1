import numpy as np
import PIL.Image
import tifffile

from napari_ria import NoiseModel, Settings, api, check_noise
from tests.files.samples import attempt, colours, denoised, noisy, record_of, write_tiff

WRONG = Settings(noise=NoiseModel(read_noise=60))


def test_doubts_reach_the_line_and_the_record_and_a_rerun(tmp_path):
    source, doubts = write_tiff(tmp_path / "a.tif"), check_noise(noisy(), WRONG.noise)
    for status in ("written", "kept"):
        outcome = attempt(source, WRONG)
        assert outcome.status == status
        assert doubts[0] in outcome.message
    assert record_of(outcome.target)["doubts"] == list(doubts)
    assert record_of(denoised(source, overwrite=True))["doubts"] == []


def test_the_doubts_of_several_images_name_the_image(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as writer:
        writer.write(noisy(dtype="uint16"))
        writer.write(noisy())
    outcome = attempt(tmp_path / "a.tif", WRONG)
    assert "image 1: warning" in outcome.message
    assert record_of(outcome.target)["doubts"][-1].startswith("Image 1: ")


def test_the_check_runs_once_and_not_on_alpha(tmp_path, monkeypatch):
    checked = []
    monkeypatch.setattr(api, "check_noise", lambda image, *_, **__: checked.append(image) or ())
    PIL.Image.fromarray(colours(4)).save(tmp_path / "a.png")
    denoised(tmp_path / "a.png")
    np.testing.assert_array_equal(checked, [colours(4)[..., :3]])

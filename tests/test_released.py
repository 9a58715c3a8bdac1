"""What a release stored still opens whole, and is never replaced unasked."""

import shutil
from pathlib import Path

import pytest
import tifffile

from napari_ria import NoiseModel, Settings, denoise
from napari_ria.files.batch import run_batch
from napari_ria.files.formats import read_record
from napari_ria.files.recipes import load_recipe
from napari_ria.files.record import Record
from tests.files.samples import write_tiff

STORED = Path(__file__).parent / "data" / "0.1.0"
MOVIE = Settings(strength=0.9, stack_axis=0, channel_axis=1, noise=NoiseModel(read_noise=7))


@pytest.mark.parametrize("name", ["recipe.toml", "result.tif"])
def test_a_stored_file_of_format_1_opens_whole(name):
    settings = load_recipe(STORED / name)
    assert (settings.strength, settings.fusion, settings.seed) == (0.9, "max", 5)
    noise = settings.noise
    assert (noise.read_noise, noise.gain, noise.black_level, noise.hot) == (2.5, 1.25, 30, 0.002)
    assert (noise.correlation, noise.value_range) == ((0.5, 2, 3), (0, 4095))
    assert noise.variance(50) == 2.5**2 + 1.25 * 20
    image = tifffile.imread(STORED / "result.tif")
    assert abs(denoise(image, **settings.keywords(), check=False).mean() - image.mean()) < 0.1


@pytest.mark.parametrize("name", ["recipe.toml", "result.tif"])
def test_a_stored_file_of_format_2_opens_whole(name):
    settings = load_recipe(STORED.with_name("0.2.0") / name)
    assert (settings.strength, settings.fusion, settings.dtype) == (0.9, "learned", "float32")
    noise = settings.noise
    assert (noise.read_noise, noise.gain, noise.row_offsets) == (2.5, 1.25, 0.75)
    assert noise.bend == ((40, 1), (200, 0.8))


def test_a_stored_recipe_of_format_3_opens_whole():
    noise = NoiseModel(
        read_noise=2.5, gain=1.25, fixed_pattern=1, lag_correlation=(0.2,), undersampled=True
    )
    expected = Settings(strength=0.9, seed=5, stack_axis="auto", noise=noise)
    assert load_recipe(STORED.with_name("0.3.0") / "recipe.toml") == expected


def test_a_stored_result_of_format_3_opens_whole():
    out = STORED.with_name("0.3.0") / "out"
    assert load_recipe(out / "movie.tif") == MOVIE
    record = Record.from_dict(stored := read_record(out / "movie.tif"))
    assert (record.mask.name, record.noise_given, record.package_version) == (
        "mask.tif",
        True,
        "0.3.0",
    )
    assert list(record.warnings) == stored["doubts"] != []
    assert record.evidence.channels[1].snr == stored["evidence"]["channels"][1]["snr"]
    assert stored.keys() <= record.to_dict().keys()
    scenes = Record.from_dict(read_record(out / "scenes.ome.tif"))
    assert scenes.settings_for("TZYX").stack_axis == "Z"
    assert [round(one.noise.read_noise, 2) for one in scenes.of_each_image] == [5.67, 7.3]


def test_a_finished_batch_of_format_3_stays_finished(tmp_path):
    old = shutil.copytree(STORED.with_name("0.3.0"), tmp_path / "old")
    (movie,) = run_batch(old / "raw" / "movie.tif", old / "out", MOVIE, mask=old / "mask.tif")
    (scenes,) = run_batch(old / "raw" / "scenes.ome.tif", old / "out", Settings())
    assert (movie.status, scenes.status) == ("kept", "kept")
    run_batch(old / "raw" / "movie.tif", old / "out", Settings(), overwrite=True)
    assert not (old / "out" / "movie.residual.ome.tif").exists()


@pytest.mark.parametrize("version", ["0.1.0", "0.2.0"])
def test_a_result_that_knew_only_a_sample_of_its_input_is_left_alone(tmp_path, version):
    old = shutil.copytree(STORED.with_name(version), tmp_path / "old")
    (outcome,) = run_batch(write_tiff(tmp_path / "result.tif"), old, old / "recipe.toml")
    assert (outcome.status, f"napari-ria {version}" in outcome.cause) == ("conflict", True)
    assert outcome.target.read_bytes() == (STORED.with_name(version) / "result.tif").read_bytes()

from dataclasses import replace

import pytest
import tifffile
from numpy.testing import assert_array_equal

from napari_ria import NoiseModel, Settings, denoise
from napari_ria.files.recipes import load_recipe, save_recipe
from tests.files.samples import attempt, denoised, noisy

LENGTHS = {"T": 4, "Z": 3, "C": 2, "Y": 24, "X": 28}
TWO = NoiseModel.of_channels([NoiseModel(read_noise=8)] * 2)


@pytest.fixture
def image(tmp_path):
    def write(axes):
        pixels = noisy([LENGTHS[letter] for letter in axes])
        tifffile.imwrite(tmp_path / f"{axes}.tif", pixels, imagej=True, metadata={"axes": axes})
        return tmp_path / f"{axes}.tif"

    return write


def test_a_results_channels_are_found_by_their_letter(image):
    recipe = denoised(image("CYX"))
    outcome = attempt(image("ZCYX"), recipe)
    assert load_recipe(outcome.target) == replace(load_recipe(recipe), channel_axis=1)
    assert outcome.noise_from == recipe
    assert attempt(image("CYX"), recipe, overwrite=True).noise_from is None


def test_a_recipes_noise_for_other_channels_is_set_aside_with_a_warning(image, tmp_path):
    settings = Settings(channel_axis=0, noise=TWO, strength=2)
    save_recipe(tmp_path / "r.toml", settings, axes="CYX")
    outcome = attempt(source := image("YX"), tmp_path / "r.toml")
    assert "warning: it has 1 channel (axes YX), but the noise model in" in outcome.message
    assert outcome.noise_from is None
    assert_array_equal(
        tifffile.imread(outcome.target), denoise(tifffile.imread(source), strength=2)
    )
    given = attempt(source, Settings(noise=TWO))
    assert (given.status, "that was given is for 2" in given.message) == ("failed", True)


def test_a_recipe_of_one_channel_serves_for_a_plain_image(image, tmp_path):
    noise = NoiseModel.of_channels(TWO.channels[:1])
    save_recipe(tmp_path / "r.toml", Settings(channel_axis=0, noise=noise), axes="CYX")
    result = denoised(source := image("YX"), tmp_path / "r.toml")
    expected = denoise(tifffile.imread(source), noise=TWO.channels[0])
    assert_array_equal(tifffile.imread(result), expected)


def test_an_image_without_the_recipes_stack_axis_is_denoised_plane_by_plane(image, tmp_path):
    save_recipe(tmp_path / "r.toml", Settings(stack_axis=0), axes="ZYX")
    assert load_recipe(attempt(image("TZYX"), tmp_path / "r.toml").target).stack_axis == 1
    outcome = attempt(image("TYX"), tmp_path / "r.toml")
    assert load_recipe(outcome.target).stack_axis is None
    assert "denoises across Z, which its axes TYX lack" in outcome.message


def test_the_numbers_of_version_1_stay_numbers_and_a_doubtful_one_is_named(image, tmp_path):
    (tmp_path / "r.toml").write_text("format_version = 1\n[settings]\nchannel_axis = 0")
    assert load_recipe(denoised(image("CYX"), tmp_path / "r.toml")).channel_axis == 0
    outcome = attempt(image("ZCYX"), tmp_path / "r.toml")
    assert load_recipe(outcome.target).channel_axis == 0
    assert "only as a number, which is Z of ZCYX" in outcome.message

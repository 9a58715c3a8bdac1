import numpy as np
import pytest
import tifffile

from napari_ria import Settings, denoise, estimate_noise
from napari_ria.files.recipes import load_recipe, save_recipe
from tests.files.samples import attempt, denoised, noisy


def stack(tmp_path, axes, shape=(3, 2, 24, 28), plane=(-2, -1)):
    pixels = noisy(shape, plane=plane)
    tifffile.imwrite(tmp_path / "a.tif", pixels, photometric="minisblack", metadata={"axes": axes})
    return tmp_path / "a.tif", pixels


def test_the_stack_axis_is_found_by_letter_among_the_axes_given(tmp_path):
    path, pixels = stack(tmp_path, "TCYX")
    result = tifffile.imread(denoised(path, axes="czyx", match_along="z"))
    np.testing.assert_array_equal(result, denoise(pixels, channel_axis=0, stack_axis=1))


@pytest.mark.usefixtures("either_way")
def test_a_plane_that_is_not_last_is_still_the_plane(tmp_path):
    path, pixels = stack(tmp_path, "YXTC", (24, 28, 3, 2), plane=(0, 1))
    expected = denoise(pixels.transpose(2, 3, 0, 1), channel_axis=1).transpose(2, 3, 0, 1)
    np.testing.assert_array_equal(tifffile.imread(denoised(path)), expected)


def test_the_recipe_of_a_layer_whose_channels_were_planes_repeats(tmp_path):
    path, pixels = stack(tmp_path, "TCYX")
    result = denoised(path, Settings(noise=estimate_noise(pixels)))
    np.testing.assert_array_equal(tifffile.imread(result), denoise(pixels))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"axes": "ZYX"}, "name 3 axes, but its shape is (3, 2, 24, 28)"),
        (
            {"match_along": "Z"},
            "no single one of the axes TCYX; if it is not TCYX, name its axes with --axes",
        ),
        ({"settings": Settings(channel_axis=-1)}, "channel_axis=3 is X"),
        ({"settings": Settings(stack_axis=4)}, "from -4 to 3"),
    ],
)
def test_axes_that_do_not_fit_are_named(tmp_path, options, cause):
    outcome = attempt(stack(tmp_path, "TCYX")[0], **options)
    assert outcome.status == "failed"
    assert cause in outcome.message


def test_channels_last_in_a_file_that_names_no_axes_are_remarked_on(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", pixels := noisy((24, 28, 2), plane=(0, 1)))
    assert "use --axes YXC" in attempt(tmp_path / "a.tif").message
    result = denoised(tmp_path / "a.tif", axes="YXC", overwrite=True)
    np.testing.assert_array_equal(tifffile.imread(result), denoise(pixels, channel_axis=2))


def by_recipe(tmp_path, settings, old, new):
    """Run a recipe that was made on the axes `old` over a blank image with the axes `new`."""
    shape = [{"Y": 16, "X": 16, "S": 3}.get(letter, 2) for letter in new]
    tifffile.imwrite(tmp_path / "a.tif", np.zeros(shape, np.uint8), photometric="minisblack")
    save_recipe(tmp_path / "r.toml", settings, axes=old)
    return attempt(tmp_path / "a.tif", tmp_path / "r.toml", axes=new)


@pytest.mark.parametrize(
    ("old", "before", "new", "after"),
    [
        ("CYX", (0, None), "ZCYX", (1, None)),
        ("CYX", (0, None), "ZYX", (None, None)),
        ("CYX", (0, None), "YXS", (2, None)),
        ("YXS", (-1, None), "TCYX", (1, None)),
        ("YX", (None, None), "ZCYX", (1, None)),
        ("TCYX", (1, 0), "CZTYX", (0, 2)),
        ("TYX", (None, 0), "ZYX", (None, None)),
        ("TYX", (None, 0), "IYX", (None, 0)),
        ("QYX", (None, 0), "CTYX", (0, 1)),
        ("QYX", (0, None), "ZCYX", (1, None)),
    ],
)
def test_a_recipes_axes_go_by_their_letters(tmp_path, old, before, new, after):
    outcome = by_recipe(tmp_path, Settings(channel_axis=before[0], stack_axis=before[1]), old, new)
    used = load_recipe(outcome.target)
    assert (used.channel_axis, used.stack_axis) == after


def test_an_unnamed_axis_is_not_guessed_among_several(tmp_path):
    outcome = by_recipe(tmp_path, Settings(stack_axis=0), "QYX", "TZYX")
    assert (outcome.status, "choose the stack axis yourself" in outcome.message) == ("failed", True)


@pytest.mark.parametrize(("new", "after"), [("CZTYX", (0, 2)), ("ZYX", (None, None))])
def test_a_recipe_of_named_axes_finds_them_in_each_file(tmp_path, new, after):
    outcome = by_recipe(tmp_path, Settings(channel_axis="C", stack_axis="time"), None, new)
    used = load_recipe(outcome.target)
    assert (used.channel_axis, used.stack_axis) == after
    assert ("denoises across T" in outcome.message) == ("T" not in new)


def test_settings_may_name_one_axis_and_number_the_other(tmp_path):
    path, pixels = stack(tmp_path, "TCYX")
    result = denoised(path, Settings(channel_axis="C", stack_axis=0))
    np.testing.assert_array_equal(
        tifffile.imread(result), denoise(pixels, channel_axis=1, stack_axis=0)
    )

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from napari_ria import Image, NoiseModel, Settings, denoise, estimate_noise, read, run
from napari_ria.files.recipes import load_recipe, save_recipe
from napari_ria.files.record import Record
from tests.files.samples import attempt, denoised, noisy, write_zarr

LENGTHS = {"T": 4, "Z": 3, "C": 2, "Y": 24, "X": 28}
TWO = NoiseModel.of_channels([NoiseModel(read_noise=8)] * 2)


@pytest.fixture
def image(tmp_path):
    def write(axes):
        pixels = noisy([LENGTHS[letter] for letter in axes])
        tifffile.imwrite(tmp_path / f"{axes}.tif", pixels, imagej=True, metadata={"axes": axes})
        return tmp_path / f"{axes}.tif"

    return write


def test_a_recipes_noise_for_other_channels_is_set_aside_with_a_warning(image, tmp_path):
    settings = Settings(channel_axis=0, noise=TWO, strength=2)
    save_recipe(tmp_path / "r.toml", settings, axes="CYX")
    outcome = attempt(source := image("YX"), tmp_path / "r.toml")
    assert "warning: it has 1 channel (axes YX), but the noise model is for 2" in outcome.message
    assert_array_equal(
        tifffile.imread(outcome.target), denoise(tifffile.imread(source), strength=2)
    )
    given = attempt(source, Settings(noise=TWO))
    assert (given.status, "is for 2" in given.message) == ("failed", True)


def test_a_recipe_names_a_file_s_planes_wherever_its_channels_lie(tmp_path):
    pixels, settings = noisy((2, 3, 24, 28)), Settings(channel_axis="C", stack_axis="Z")
    tifffile.imwrite(source := tmp_path / "a.tif", pixels, metadata={"axes": "CQYX"}, photometric=1)
    save_recipe(tmp_path / "r.toml", settings, axes="ZCYX", file_axes="QCYX")
    result = read(attempt(source, tmp_path / "r.toml").target)
    assert_array_equal(result.pixels, run(Image(pixels, "CZYX"), settings).pixels)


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


def test_a_result_gives_its_settings_by_their_letters_and_not_its_noise_model(image):
    recipe = denoised(image("CYX"), Settings(strength=0.8))
    tifffile.imwrite(
        source := image("ZCYX"),
        20 * tifffile.imread(source).astype(np.uint16),
        imagej=True,
        metadata={"axes": "ZCYX"},
    )
    result = attempt(source, recipe).target
    expected = run(read(source), Settings(stack_axis="Z", strength=0.8)).pixels
    assert_array_equal(tifffile.imread(result), expected)
    assert load_recipe(recipe).noise not in (None, load_recipe(result).noise)


@pytest.mark.parametrize("axes", ["TYX", "ZCYX", "TZYX"])
def test_the_time_and_depth_that_a_file_names_are_used_unasked(image, axes):
    pixels = tifffile.imread(source := image(axes))
    together = run(Image(pixels, axes), Settings(stack_axis="auto")).pixels
    assert_array_equal(tifffile.imread(denoised(source)), together)
    apart = denoised(source, Settings(stack_axis="none"), overwrite=True)
    assert_array_equal(tifffile.imread(apart), run(Image(pixels, axes)).pixels)
    assert attempt(source, apart).status == "kept"
    assert attempt(source).status == "conflict"


def test_the_result_of_a_single_time_point_is_a_recipe_for_movies_too(image, tmp_path):
    recipe = denoised(write_zarr(tmp_path / "a.zarr", noisy((1, 24, 28)), "tyx"))
    assert load_recipe(denoised(image("TYX"), recipe)).stack_axis == 0
    assert attempt(tmp_path / "a.zarr").status == "kept"


@pytest.mark.parametrize(("stack_axis", "used"), [(None, 0), ("none", None), ("auto", 0)])
def test_a_record_from_a_plane_leaves_movies_open_unless_it_says_none(image, stack_axis, used):
    record = Record.of_settings(Settings(stack_axis=stack_axis), "YX")
    assert load_recipe(denoised(image("TYX"), record)).stack_axis == used


def test_a_stack_with_no_name_is_denoised_plane_by_plane_and_says_so(tmp_path):
    tifffile.imwrite(source := tmp_path / "a.tif", pixels := noisy((5, 24, 28)))
    outcome = attempt(source)
    assert outcome.unnamed_axes == attempt(source).unnamed_axes == "QYX"
    assert_array_equal(tifffile.imread(outcome.target), denoise(pixels))
    assert not attempt(source, axes="TYX", overwrite=True).unnamed_axes
    assert not attempt(source, Settings(stack_axis="none"), overwrite=True).unnamed_axes


@pytest.mark.parametrize(("given", "written"), [("TCYX", "TCYX"), ("TZYX", "QCYX")])
def test_a_result_keeps_the_name_that_its_axis_was_given(tmp_path, given, written):
    path, _ = stack(tmp_path, "QCYX")
    assert read(denoised(path, axes=given)).axes == written
    assert attempt(path, axes=given, maps=["residual"]).status == "kept"


def stack(tmp_path, axes, shape=(3, 2, 24, 28), plane=(-2, -1)):
    pixels = noisy(shape, plane=plane)
    tifffile.imwrite(tmp_path / "a.tif", pixels, photometric="minisblack", metadata={"axes": axes})
    return tmp_path / "a.tif", pixels


def test_the_stack_axis_is_found_by_letter_among_the_axes_given(tmp_path):
    path, pixels = stack(tmp_path, "TCYX")
    result = tifffile.imread(denoised(path, Settings(stack_axis="z"), axes="czyx"))
    assert_array_equal(result, run(Image(pixels, "CZYX"), Settings(stack_axis=1)).pixels)


@pytest.mark.usefixtures("either_way")
def test_a_plane_that_is_not_last_is_still_the_plane(tmp_path):
    path, pixels = stack(tmp_path, "YXTC", (24, 28, 3, 2), plane=(0, 1))
    expected = denoise(pixels.transpose(2, 3, 0, 1), stack_axis=0, channel_axis=1)
    assert_array_equal(tifffile.imread(denoised(path)), expected.transpose(2, 3, 0, 1))


def test_the_recipe_of_a_layer_whose_channels_were_planes_repeats(tmp_path):
    path, pixels = stack(tmp_path, "TCYX")
    result = denoised(path, Settings(noise=estimate_noise(pixels), stack_axis="none"))
    assert_array_equal(tifffile.imread(result), denoise(pixels))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"axes": "ZYX"}, "name 3 axes, but its shape is (3, 2, 24, 28)"),
        (
            {"settings": Settings(stack_axis="Z")},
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
    assert_array_equal(tifffile.imread(result), denoise(pixels, channel_axis=2))


def by_recipe(tmp_path, settings, old, new):
    """Run a recipe that was made on the axes `old` over a blank image with the axes `new`."""
    shape = [{"Y": 16, "X": 16, "S": 3}.get(letter, 2) for letter in new]
    tifffile.imwrite(tmp_path / "a.tif", np.zeros(shape, np.uint8), photometric="minisblack")
    save_recipe(tmp_path / "r.toml", settings, axes=old)
    return attempt(tmp_path / "a.tif", tmp_path / "r.toml", axes=new)


@pytest.mark.parametrize(
    ("old", "before", "new", "after"),
    [
        ("CYX", (0, None), "ZCYX", (1, 0)),
        ("CYX", (0, None), "ZYX", (None, 0)),
        ("CYX", (0, None), "YXS", (2, None)),
        ("YXS", (-1, None), "TCYX", (1, 0)),
        ("YX", (None, None), "ZCYX", (1, 0)),
        ("TCYX", (1, 0), "CZTYX", (0, 2)),
        ("TYX", (None, 0), "ZYX", (None, None)),
        ("TYX", (None, 0), "IYX", (None, 0)),
        ("QYX", (None, 0), "CTYX", (0, 1)),
        ("QYX", (None, 0), "QCYX", (1, 0)),
        ("QYX", (0, None), "ZCYX", (1, 0)),
        ("CYX", (0, None), "QYX", (None, None)),
        ("ZYX", (0, None), "ZCYX", (1, None)),
    ],
)
def test_a_recipes_axes_go_by_their_letters(tmp_path, old, before, new, after):
    outcome = by_recipe(tmp_path, Settings(channel_axis=before[0], stack_axis=before[1]), old, new)
    used = load_recipe(outcome.target)
    assert (used.channel_axis, used.stack_axis) == after


def test_an_unnamed_axis_is_not_guessed_among_several(tmp_path):
    outcome = by_recipe(tmp_path, Settings(stack_axis=0), "QYX", "QQYX")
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
    assert_array_equal(tifffile.imread(result), denoise(pixels, channel_axis=1, stack_axis=0))

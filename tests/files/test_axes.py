import numpy as np
import pytest
import tifffile

from napari_ria import Settings, denoise, estimate_noise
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
        ({"match_along": "Z"}, "no single axis Z"),
        ({"settings": Settings(channel_axis=-1)}, "channel_axis=-1 is X"),
        ({"settings": Settings(stack_axis=4)}, "none of its 4 axes"),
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

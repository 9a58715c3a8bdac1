import dask.array as da
import numpy as np
import pytest
from napari.layers import Image, Labels

from napari_ria.image.metadata import Channel
from napari_ria.widgets.layers.conversion import image_of

PIXELS = np.arange(2 * 3 * 8 * 9, dtype=np.uint16).reshape(2, 3, 8, 9)


@pytest.mark.parametrize("taken_apart", [False, True])
def test_a_layer_gives_its_axes_calibration_and_colour(taken_apart):
    layer = Image(
        PIXELS,
        name="cells",
        axis_labels=("time (s)", "-3", "y", "x"),
        scale=(2, 0.5, 250, 250),
        translate=(0, 0, 0, 500),
        units=("s", "um", "nm", "nm"),
        colormap="green",
        contrast_limits=(1, 90),
        metadata={"channel_name": "GFP", "napari_ria_origin": {"stage_position": {"X": [1, "µm"]}}},
    )
    image = image_of(layer.as_layer_data_tuple() if taken_apart else layer)
    assert image.pixels is PIXELS
    assert (image.axes, image.metadata.name) == ("TZYX", "cells")
    steps = {"T": (2, "s"), "Z": (0.5, "µm"), "Y": (250, "nm"), "X": (250, "nm")}
    assert image.metadata.steps == steps
    assert image.metadata.position == {"X": (1500, "nm")}
    assert image.metadata.channels == (Channel("GFP", (0, 255, 0), limits=(1, 90)),)


def test_what_a_layer_does_not_state_is_absent():
    assert image_of(Labels(PIXELS, scale=(1, 1, 3, 3))).metadata.steps == dict.fromkeys(
        "YX", (3, "")
    )
    for layer in (Labels(PIXELS), Labels(PIXELS).as_layer_data_tuple()):
        image = image_of(layer)
        assert (image.axes, image.metadata.steps, image.metadata.channels) == ("QQYX", {}, ())


def test_colours_and_their_opacity_are_known():
    image = image_of(Image(np.zeros((8, 9, 4), np.uint8), rgb=True))
    assert (image.axes, image.alpha) == ("YXS", True)


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_several_layers_are_the_channels_of_one_image(wrap):
    layers = [Image(wrap(PIXELS[:, index]), metadata={"axes": "ZYX"}) for index in range(3)]
    image = image_of(*layers)
    assert (image.axes, len(image.metadata.channels)) == ("ZCYX", 3)
    assert isinstance(image.pixels, da.Array) == (wrap is da.from_array)
    for key in (np.s_[...], np.s_[1], np.s_[:, 2], np.s_[1:, 1:, 2:5, 3], np.s_[0, :, 1:4]):
        np.testing.assert_array_equal(image.pixels[key], PIXELS[key])


def test_unlike_layers_are_refused_by_name():
    with pytest.raises(ValueError, match="a, b are not the channels of one image"):
        image_of(Image(PIXELS, name="a"), Image(PIXELS[0], name="b"))


def test_a_pyramid_gives_its_finest_level_lazily():
    image = image_of(Image([PIXELS, PIXELS[..., ::2, ::2]], multiscale=True))
    assert isinstance(image.pixels, da.Array)
    assert image.shape == PIXELS.shape

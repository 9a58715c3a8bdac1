import numpy as np
import pytest
from qtpy.QtCore import Qt

import napari_ria
from napari_ria import Settings, denoise, denoise_stages, estimate_noise
from napari_ria.files.recipes import settings_from_record
from napari_ria.settings import published_settings
from napari_ria.widgets.denoise.panels import assessment
from napari_ria.widgets.denoise.widget import hand_over
from napari_ria.widgets.layers.images import provenance
from tests.widgets.scenes import (
    PLACED,
    assert_lies_on,
    clean_image,
    noisy_colours,
    noisy_image,
    of_kind,
)

STAGES = ("sub-images", "fits", "residual", "uncertainty", "impulses", "excluded")


def offered(control):
    return not control.native.isHidden()


def test_one_click_gives_the_api_s_result_with_its_record_and_scores(
    viewer, open_widget, click, wait
):
    image = noisy_image()
    viewer.add_image(image.copy(), name="<b>x</b>")
    widget = open_widget("Denoise")
    click(widget)
    source, result = viewer.layers
    np.testing.assert_array_equal(source.data, image)
    np.testing.assert_array_equal(result.data, denoise(image))
    assert provenance(result)["package_version"] == napari_ria.__version__
    assert settings_from_record(provenance(result)) == Settings(noise=estimate_noise(image))
    wait(lambda: not widget.assessment.worker.busy)
    assert f"Estimated error: {napari_ria.assess(image).risk:.3g}" in widget.assessment.text.value
    assert widget.assessment.text.value.startswith("<b>x</b> denoised")
    assert widget.assessment.text.native.textFormat() == Qt.TextFormat.PlainText
    # An opaque result covers its input, so its eye switches between the two.
    assert source.visible
    result.name = "kept"
    assert widget.assessment.text.value.startswith("kept\n")
    viewer.layers.remove(result)
    assert widget.assessment.text.value == ""
    assert not offered(widget.assessment.section)


def test_names_tell_the_settings_apart(viewer, open_widget, click):
    viewer.add_image(noisy_image((2, 24, 24)), name="a", axis_labels=("t", "y", "x"))
    widget = open_widget("Denoise")
    for options, name in [
        ({"stack_axis": 0, "dtype": "float32"}, "a denoised (across t, float32)"),
        (published_settings().keywords(), "a denoised global (rank 10, τ 15, max fusion)"),
        ({"seed": 0}, "a denoised global (rank 10, τ 15, max fusion) 2"),
    ]:
        widget.set_options(**options)
        click(widget)
        assert viewer.layers[-1].name == name


def test_scores_that_do_not_hold_give_way_to_the_reason():
    noise = napari_ria.NoiseModel(read_noise=12, spectrum=[(0.3, 2, 3)])
    scores = napari_ria.assess(noisy_image(), noise=noise)
    text = assessment.in_words(scores)
    assert scores.reason[1:] in text
    assert "Estimated error" not in text


def test_two_runs_keep_both_results_and_one_set_of_stages(viewer, open_widget, click):
    source = viewer.add_image(noisy_image(), name="a", **PLACED)
    widget = open_widget("Denoise")
    widget.intermediates.value = True
    click(widget)
    first = of_kind(viewer, "denoised")[0].data.copy()
    widget.options_panel.controls["strength"].value = 2
    click(widget)
    results = of_kind(viewer, "denoised")
    assert [layer.name for layer in results] == ["a denoised", "a denoised (strength 2)"]
    np.testing.assert_array_equal(results[0].data, first)
    assert len(viewer.layers) == 3 + len(STAGES)
    assert viewer.layers.selection.active == results[1]
    stages = denoise_stages(source.data, strength=2)
    np.testing.assert_array_equal(results[1].data, stages.image)
    for kind in STAGES:
        (layer,) = of_kind(viewer, kind)
        np.testing.assert_array_equal(layer.data, getattr(stages, kind.replace("-", "")))
    # The grid of napari 0.6 moves the layers apart in the world.
    widget.inspector.end()
    for layer in viewer.layers:
        assert_lies_on(layer, source)


def test_a_hot_pixel_does_not_stretch_the_contrast(viewer, open_widget, click):
    image = napari_ria.add_noise(clean_image().astype(np.uint16), sigma=5, seed=0)
    image[20, 20] = 60000
    viewer.add_image(image)
    click(open_widget("Denoise"))
    assert viewer.layers[-1].contrast_limits[1] < 255


def test_rgba_keeps_its_opacity_and_has_a_model_for_each_colour(viewer, open_widget, click):
    rgba = np.dstack([noisy_colours(), noisy_image(seed=9)])
    viewer.add_image(rgba, rgb=True)
    widget = open_widget("Denoise")
    widget.intermediates.value = True
    click(widget)
    (result,) = of_kind(viewer, "denoised")
    assert result.rgb
    np.testing.assert_array_equal(result.data[..., 3], rgba[..., 3])
    assert np.abs(result.data[..., 0] - clean_image().astype(float)).mean() < 5
    assert of_kind(viewer, "fits")[0].data.shape == (4, 48, 56, 4)
    assert widget.noise.summary.value.startswith("Red: ")


def test_axes_are_offered_by_name(viewer, open_widget, click):
    image = noisy_image((3, 2, 32, 32))
    viewer.add_image(image, axis_labels=("time", "channel", "y", "x"))
    widget = open_widget("Denoise")
    along, channels = (
        widget.options_panel.controls[name] for name in ("stack_axis", "channel_axis")
    )
    assert channels.current_choice == "channel"
    assert along.choices == ("auto", None, 0)
    along.native.setCurrentText("time")
    click(widget)
    expected = denoise(image, channel_axis=1, stack_axis=0)
    np.testing.assert_array_equal(viewer.layers[-1].data, expected)
    widget.options_panel.controls["method"].value = "global"
    assert not offered(along)
    assert widget.settings().stack_axis is None
    widget.options_panel.controls["method"].value = "patch"
    assert offered(along)
    viewer.add_image(noisy_image())
    assert not offered(along)
    assert not offered(channels)


def test_presets_and_hand_over(viewer, open_widget, click, notifications):
    viewer.add_image(noisy_image())
    widget = hand_over(viewer, rank=500, method="global")
    assert widget is open_widget("Denoise")
    assert widget.options_panel.controls["rank"].value == 500
    click(widget)
    assert len(viewer.layers) == len(notifications) == 1
    assert "500" in notifications[0]
    click(widget, widget.options_panel.published)
    assert widget.settings() == published_settings()
    widget.options_panel.controls["fusion"].value = "average"
    assert not offered(widget.options_panel.controls["tau"])
    click(widget, widget.options_panel.defaults)
    assert widget.settings() == Settings()
    with pytest.raises(TypeError, match="rnak"):
        hand_over(viewer, rnak=3)


def test_a_rectangle_or_the_current_plane_limits_the_run(viewer, open_widget, click, notifications):
    placed = {"scale": (3, 0.5, 0.25), "translate": (0, -7, 30), "units": ("um",) * 3}
    source = viewer.add_image(noisy_image((2, 48, 56)), **placed)
    widget = open_widget("Denoise")
    click(widget, widget.region.draw_button)
    shapes = viewer.layers[-1]
    assert shapes.mode == "add_rectangle"
    click(widget)
    assert "no rectangle" in notifications.pop()
    corners = [source.data_to_world((0, *point))[1:] for point in ((9.5, 19.5), (39.5, 99))]
    shapes.add_rectangles([np.array([shapes.world_to_data(corner) for corner in corners])])
    click(widget)
    result = viewer.layers[-2]
    assert viewer.layers[-1] == shapes
    np.testing.assert_array_equal(
        result.data, denoise(source.data, stack_axis=0, region=np.s_[:, 10:40, 20:])
    )
    assert_lies_on(result, source, (10, 20))

    viewer.layers.remove(shapes)
    assert widget.region.choice.current_choice == "whole image"
    widget.region.choice.native.setCurrentText("current plane")
    viewer.dims.set_current_step(0, 1)
    click(widget)
    assert viewer.layers[-1].data.shape == (1, 48, 56)
    assert viewer.layers[-1].data_to_world((0, 0, 0)) == source.data_to_world((1, 0, 0))


@pytest.mark.parametrize("view", [{"ndisplay": 3}, {"order": (1, 0, 2)}])
def test_draw_turns_the_view_to_the_planes(viewer, open_widget, click, view):
    viewer.add_image(noisy_image((3, 48, 56)))
    viewer.dims.update(view)
    widget = open_widget("Denoise")
    click(widget, widget.region.draw_button)
    assert viewer.dims.displayed == (1, 2)
    assert viewer.layers[-1].mode == "add_rectangle"


def test_channels_can_be_taken_as_planes(viewer, open_widget, click):
    image = noisy_image((2, 32, 32))
    viewer.add_image(image, axis_labels=("c", "y", "x"))
    widget = open_widget("Denoise")
    widget.options_panel.controls["channel_axis"].native.setCurrentText("none")
    click(widget)
    np.testing.assert_array_equal(viewer.layers[-1].data, denoise(image))
    assert provenance(viewer.layers[-1])["image_axes"] == "CYX"

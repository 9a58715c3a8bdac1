"""Several layers that together make one picture."""

import dask.array as da
import numpy as np
import pytest

from napari_ria import NoiseModel, add_noise, denoise, denoise_stages, estimate_noise
from napari_ria.widgets.denoise import regions
from napari_ria.widgets.layers.images import kind_of, provenance, source_of, unwrapped
from napari_ria.widgets.layers.versions import camera_of
from tests.widgets.scenes import assert_lies_on, clean_image, of_kind

COLOURS = ("red", "green", "blue")
SHAPE = (32, 40)


@pytest.fixture
def channels(viewer, monkeypatch):
    """Three channels that add up, the first of them opaque as napari makes it; all selected."""
    monkeypatch.setattr(regions, "PREVIEW_SIDE", 16)
    layers = [
        viewer.add_image(
            add_noise(clean_image(SHAPE), sigma=8, seed=seed),
            name=colour,
            colormap=colour,
            blending="additive" if seed else "translucent_no_depth",
            contrast_limits=(0, 255),
            scale=(0.5, 0.25),
            units=("um", "um"),
            axis_labels=("y", "x"),
            metadata={"channel_name": colour.upper()},
        )
        for seed, colour in enumerate(COLOURS)
    ]
    viewer.layers.select_all()
    return list(map(unwrapped, layers))


def picture(viewer):
    """Return the red, green and blue that the visible layers give, blended as napari does."""
    canvas = np.zeros((*SHAPE, 3))
    for layer in viewer.layers:
        if layer.visible and hasattr(layer, "gamma"):
            values = np.nan_to_num(np.asarray(layer.data, float))
            top, left = np.round(layer.translate / layer.scale).astype(int)
            part = canvas[top : top + values.shape[0], left : left + values.shape[1]]
            part *= layer.blending == "additive"
            part[..., COLOURS.index(layer.colormap.name)] += values
    return canvas


def assert_each_channel_shows_once(viewer):
    assert np.abs(picture(viewer) - clean_image(SHAPE)[..., None]).max() < 40


def visible(viewer):
    return [layer.name for layer in viewer.layers if layer.visible]


def test_one_click_denoises_the_composite_and_another_repeats_it(
    viewer, channels, open_widget, click, wait
):
    channels[1].opacity, channels[1].gamma = 0.8, 0.7
    widget = open_widget("Denoise")
    assert widget.run_button.text == "Denoise 3 layers"
    assert widget.also_selected.value == "Also denoised: green, red."
    click(widget)
    results = of_kind(viewer, "denoised")
    assert visible(viewer) == [f"{colour} denoised" for colour in COLOURS]
    assert set(viewer.layers.selection) == set(results)
    together = denoise(np.stack([source.data for source in channels]), channel_axis=0)
    np.testing.assert_array_equal([result.data for result in results], together)
    assert provenance(results[1])["denoised_with"] == ["red", "blue"]
    for result, source in zip(results, channels, strict=True):
        assert_lies_on(result, source)
        for name in ("colormap", "blending", "opacity", "gamma", "contrast_limits", "axis_labels"):
            assert getattr(result, name) == getattr(source, name), name
        assert result.metadata["channel_name"] == source.name.upper()
        assert provenance(result)["image_axes"] == "YX"
    wait(lambda: not widget.assessment.worker.busy)
    assert widget.assessment.text.value.startswith(
        "red denoised, green denoised, blue denoised\nEstimated error"
    )

    results[0].contrast_limits, results[2].visible = (10, 200), False
    widget.set_options(strength=2)
    click(widget)
    assert visible(viewer) == ["red denoised (strength 2)", "green denoised (strength 2)"]
    assert list(viewer.layers["red denoised (strength 2)"].contrast_limits) == [10, 200]
    widget.image.value = channels[0]
    assert widget.state.layers == channels
    widget.all_channels.value = False
    assert (widget.run_button.text, widget.state.layers) == ("Denoise", channels[:1])


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1)])
def test_channels_previewed_and_denoised_one_by_one_show_once(
    viewer, channels, open_widget, click, wait, order
):
    widget = open_widget("Denoise")
    widget.all_channels.value = False
    for index in (*order, order[0]):
        viewer.layers.selection.active = channels[index]
        before = picture(viewer)
        widget.preview.toggle.value = True
        wait(lambda: not widget.preview.busy)
        assert source_of(viewer, *of_kind(viewer, "preview")) is channels[index]
        assert_each_channel_shows_once(viewer)
        np.testing.assert_array_equal(picture(viewer)[:4], before[:4])
        click(widget)
        assert_each_channel_shows_once(viewer)
    assert {kind_of(layer) for layer in viewer.layers} == {None, "denoised"}
    expected = np.stack([denoise(source.data) for source in channels], axis=-1)
    np.testing.assert_array_equal(picture(viewer), expected)


def test_the_preview_of_all_channels_moves_and_leaves_no_trace(viewer, channels, open_widget, wait):
    widget, before = open_widget("Denoise"), picture(viewer)
    widget.preview.toggle.value = True
    for corner in ((0, 0), (16, 10)):
        camera_of(viewer).center = corner
        wait(lambda: not widget.preview.busy)
        assert len(of_kind(viewer, "preview")) == 3
        assert_each_channel_shows_once(viewer)
    assert set(viewer.layers.selection) == set(widget.image.choices) == set(channels)
    channels[1].gamma = 0.5
    assert [layer.gamma for layer in viewer.layers if "green" in layer.name] == [0.5] * 3
    widget.preview.toggle.value = False
    assert list(viewer.layers) == channels
    np.testing.assert_array_equal(picture(viewer), before)

    widget.preview.toggle.value = True
    wait(lambda: not widget.preview.busy)
    viewer.layers.select_all()
    viewer.layers.remove_selected()
    wait(lambda: not widget.preview.busy)
    assert not (len(viewer.layers) or widget.preview.toggle.value)


def test_a_part_keeps_its_surroundings_and_deleting_brings_back_what_was_there(
    viewer, channels, open_widget, click, wait
):
    widget = open_widget("Denoise")
    widget.all_channels.value = False
    viewer.layers.selection.active = channels[1]
    click(widget)
    whole, before = viewer.layers["green denoised"], picture(viewer)
    widget.region.choice.value = unwrapped(viewer.add_shapes([[2, 2], [10, 8]], units=("um", "um")))
    click(widget)
    assert_each_channel_shows_once(viewer)
    np.testing.assert_array_equal(picture(viewer)[:4], before[:4])
    viewer.window.remove_dock_widget("all")
    viewer.layers.remove("green denoised (part)")
    wait(lambda: whole.visible)
    assert of_kind(viewer, "surroundings") == []
    viewer.layers.remove(whole)
    wait(lambda: channels[1].visible)
    assert_each_channel_shows_once(viewer)


def test_added_noise_does_not_double_a_channel(viewer, channels, open_widget, click):
    viewer.layers.selection.active = channels[1]
    click(open_widget("Add noise"))
    assert visible(viewer) == ["red", "green noisy", "blue"]


def test_trouble_with_one_layer_is_named(viewer, channels, open_widget, click, notifications):
    widget = open_widget("Denoise")
    viewer.layers.selection.active = channels[0]
    widget.set_options(noise=NoiseModel(read_noise=8))
    channels[1].data = add_noise(clean_image((96, 96)), sigma=30, seed=0)
    viewer.layers.select_all()
    click(widget)
    assert widget.noise.warnings.value.startswith("green: The image has more noise")
    assert "does not fit green" in notifications.pop()
    widget.set_options(method="global", rank=40)
    click(widget)
    assert notifications.pop().startswith("Denoise: red, blue: ")
    assert len(of_kind(viewer, "denoised")) == 3


def test_layers_that_hide_each_other_or_lie_apart_are_denoised_apart(
    viewer, channels, open_widget, click
):
    channels[1].blending, channels[2].translate = "translucent", (3, 0)
    click(open_widget("Denoise"))
    for source in channels:
        result = viewer.layers[f"{source.name} denoised"]
        np.testing.assert_array_equal(result.data, denoise(source.data))
        assert "denoised_with" not in provenance(result)


def test_a_correction_and_its_warning_belong_to_one_channel(
    viewer, channels, open_widget, click, notifications
):
    widget = open_widget("Denoise")
    viewer.layers.selection.active = channels[1]
    click(widget, widget.noise.measure_button)
    widget.noise.boxes["read_noise"].value = 90
    corrected = widget.noise.model
    viewer.layers.select_all()
    click(widget)
    pixels = np.stack([source.data for source in channels])
    red, _, blue = estimate_noise(pixels, channel_axis=0).channels
    expected = denoise(pixels, channel_axis=0, noise=[red, corrected, blue], check=False)
    results = of_kind(viewer, "denoised")
    np.testing.assert_array_equal([result.data for result in results], expected)
    assert [bool(provenance(result)["doubts"]) for result in results] == [False, True, False]
    assert widget.noise.warnings.value.startswith("green: The image")
    assert len(notifications) == 1


def test_inspect_shows_one_channel_of_the_joint_run(
    viewer, channels, open_widget, click, notifications
):
    click(open_widget("Denoise"))
    viewer.window.remove_dock_widget("all")
    viewer.layers.selection.active = channels[1]
    widget = open_widget("Denoise")
    click(widget, widget.inspector.button)
    stages = denoise_stages(np.stack([source.data for source in channels]), channel_axis=0)
    np.testing.assert_array_equal(of_kind(viewer, "fits")[0].data, stages.fits[:, 1])
    click(widget, widget.inspector.button)
    viewer.layers.remove(channels[0])
    click(widget, widget.inspector.button)
    assert "lost a channel" in notifications.pop()


def test_a_masked_lazy_composite_keeps_its_levels(viewer, open_widget, click):
    pixels = add_noise(clean_image((2, *SHAPE)), sigma=8, seed=0)
    levels = [pixels, pixels[:, ::2, ::2]]
    viewer.add_image(list(map(da.from_array, levels)), channel_axis=0, multiscale=True)
    marked = np.zeros(SHAPE, np.uint8)
    marked[4:12, 8:20] = 1
    labels = unwrapped(viewer.add_labels(marked))
    viewer.layers.selection = viewer.layers[:2]
    widget = open_widget("Denoise")
    widget.mask.choice.value = labels
    click(widget)
    for index, step in enumerate((1, 2)):
        found = [np.asarray(result.data[index]) for result in of_kind(viewer, "denoised")]
        expected = denoise(levels[index], channel_axis=0, mask=marked[::step, ::step] == 0)
        np.testing.assert_array_equal(found, expected)

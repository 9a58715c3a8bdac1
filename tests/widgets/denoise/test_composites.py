"""Several layers that together make one picture."""

import numpy as np
import pytest

from napari_ria import NoiseModel, add_noise, denoise
from napari_ria.widgets.denoise import preview
from napari_ria.widgets.layers.images import kind_of, provenance, source_of, unwrapped
from tests.widgets.scenes import assert_lies_on, clean_image, of_kind

COLOURS = ("red", "green", "blue")
SHAPE = (32, 40)


@pytest.fixture
def channels(viewer, monkeypatch):
    """Three channels that add up, the first of them opaque as napari makes it; all selected."""
    monkeypatch.setattr(preview, "PREVIEW_SIDE", 16)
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
    assert widget.selected.note.value == "Also selected: green, red."
    click(widget)
    results = of_kind(viewer, "denoised")
    assert visible(viewer) == [f"{colour} denoised" for colour in COLOURS]
    assert set(viewer.layers.selection) == set(results)
    for result, source in zip(results, channels, strict=True):
        np.testing.assert_array_equal(result.data, denoise(source.data))
        assert_lies_on(result, source)
        for name in ("colormap", "blending", "opacity", "gamma", "contrast_limits", "axis_labels"):
            assert getattr(result, name) == getattr(source, name), name
        assert result.metadata["channel_name"] == source.name.upper()
        assert provenance(result)["image_axes"] == "YX"
    wait(lambda: not widget.assessment.worker.busy)
    assert widget.assessment.text.value.count("Estimated error") == 3

    results[0].contrast_limits, results[2].visible = (10, 200), False
    widget.set_options(strength=2)
    click(widget)
    assert visible(viewer) == ["red denoised (strength 2)", "green denoised (strength 2)"]
    assert list(viewer.layers["red denoised (strength 2)"].contrast_limits) == [10, 200]
    widget.image.value = channels[0]
    assert (widget.run_button.text, widget.selected.layers) == ("Denoise", channels[:1])


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1)])
def test_channels_previewed_and_denoised_one_by_one_show_once(
    viewer, channels, open_widget, click, wait, order
):
    widget = open_widget("Denoise")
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
        preview.camera_of(viewer).center = corner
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
    assert widget.noise.doubts.value.startswith("green: The image has more noise")
    assert "does not fit green" in notifications.pop()
    widget.set_options(method="global", rank=40)
    click(widget)
    assert notifications.pop().startswith("Denoise: red: ")
    assert len(of_kind(viewer, "denoised")) == 3

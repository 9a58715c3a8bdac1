"""Several layers that together make one picture, and the views of its result."""

import numpy as np
import pytest

from napari_ria import add_noise, denoise, denoise_stages
from napari_ria.widgets.add_noise import AddNoiseWidget
from napari_ria.widgets.compare import CompareWidget
from napari_ria.widgets.denoise.panels import preview
from napari_ria.widgets.layers.images import kind_of, provenance, source_of
from napari_ria.widgets.layers.versions import camera_of, grid_of
from tests.widgets.scenes import assert_lies_on, clean_image, of_kind, visible

COLOURS = ("red", "green", "blue")
RESULTS = [f"{colour} denoised" for colour in COLOURS]
SHAPE = (32, 40)


@pytest.fixture
def channels(model, monkeypatch):
    """Three channels that add up, the first of them opaque as napari makes it."""
    monkeypatch.setattr(preview, "PREVIEW_SIDE", 16)
    layers = [
        model.add_image(
            add_noise(clean_image(SHAPE), sigma=8, seed=seed),
            name=colour,
            colormap=colour,
            blending="additive" if seed else "translucent_no_depth",
            contrast_limits=(0, 255),
            scale=(0.5, 0.25),
            units=("um", "um"),
        )
        for seed, colour in enumerate(COLOURS)
    ]
    model.fit_to_view()
    return layers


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


def lit(widget):
    return [name for name, one in widget.views.buttons.items() if one.native.isChecked()]


def test_one_click_denoises_all_channels_and_one_flips_them(model, channels, attach, click, wait):
    channels[1].opacity, channels[1].gamma = 0.8, 0.7
    widget, raw = attach(), picture(model)
    assert (widget.image.current_choice, widget.contents.value) == (
        "red, green, blue",
        "3 channels",
    )
    click(widget)
    results = of_kind(model, "denoised")
    assert (visible(model), set(model.layers.selection)) == (RESULTS, set(results))
    together = denoise(np.stack([source.data for source in channels]), channel_axis=0)
    np.testing.assert_array_equal([result.data for result in results], together)
    assert provenance(results[1])["denoised_with"] == ["red", "blue"]
    for result, source in zip(results, channels, strict=True):
        assert_lies_on(result, source)
        for name in ("colormap", "blending", "opacity", "gamma", "contrast_limits"):
            assert getattr(result, name) == getattr(source, name), name

    assert lit(widget) == ["Result"]
    click(widget, widget.views.buttons["Raw"])
    np.testing.assert_array_equal(picture(model), raw)
    assert lit(widget) == ["Raw"]
    click(widget, widget.views.buttons["Result"])
    np.testing.assert_array_equal(picture(model), np.moveaxis(together, 0, -1))
    results[1].contrast_limits, results[2].visible = (10, 200), False
    click(widget, widget.views.buttons["Raw"])
    assert (visible(model), list(channels[1].contrast_limits)) == (["red", "green"], [10, 200])
    results[1].visible = True
    wait(lambda: lit(widget) == [])


def test_a_grid_shows_what_its_captions_say_until_anything_else_could_enter(
    model, channels, attach, click, wait
):
    widget = attach()
    click(widget)
    layers, results = list(model.layers), of_kind(model, "denoised")
    click(widget, widget.views.buttons["Side by side"])
    assert (lit(widget), grid_of(model).enabled) == (["Side by side"], True)
    assert visible(model) == [f"{c} {word}" for word in ("result", "raw") for c in COLOURS]
    for source, result in zip(channels, results, strict=True):
        assert model.layers[f"{source.name} raw"].data is source.data
        assert model.layers[f"{source.name} result"].data is result.data
    click(widget, widget.views.buttons["Removed"])
    removed = channels[1].data - results[1].data.astype(float)
    np.testing.assert_array_equal(model.layers["green removed"].data, removed)
    assert len(visible(model)) == 3

    other = model.add_image(np.zeros((4, 4)), name="other")
    wait(lambda: not grid_of(model).enabled)
    assert (list(model.layers), visible(model)) == ([*layers, other], [*RESULTS, "other"])


def test_the_stages_of_one_channel_come_at_once_and_do_not_pile_up(
    model, channels, attach, click, wait, notifications
):
    widget, pixels = attach(), np.stack([source.data for source in channels])
    widget.views.channel.value = channels[1]
    widget.views.intermediates.value = True
    wait(lambda: not widget.worker.busy)
    panels = ["raw", "sub-images", "fits", "result", "removed", "uncertainty"]
    assert visible(model)[::-1] == panels
    widget.settings.controls["strength"].value = 2
    click(widget)
    assert (visible(model)[::-1], len(model.layers)) == (panels, 3 + 3 + 7)
    stages = denoise_stages(pixels, channel_axis=0, strength=2)
    for name in ("subimages", "fits", "uncertainty", "impulses"):
        layer = model.layers[name.replace("sub", "sub-")]
        np.testing.assert_array_equal(layer.data, getattr(stages, name)[..., 1, :, :])
    np.testing.assert_array_equal(model.layers["raw"].data, pixels[1])
    # A colour bar would cover a caption; napari 0.6 has neither.
    assert not any(one.colorbar.visible for one in model.layers if hasattr(one, "colorbar"))
    widget.views.intermediates.value = False
    assert (len(model.layers), model.dims.ndim) == (6, 2)
    assert_each_channel_shows_once(model)

    model.layers.remove(of_kind(model, "denoised")[0])
    widget.views.intermediates.value = True
    assert "A channel of the result is missing" in notifications.pop()


def test_trying_values_in_compare_puts_no_other_image_under_a_caption(model, attach, click):
    source = model.add_image(add_noise(clean_image(SHAPE), sigma=8, seed=0), name="a")
    widget, comparer = attach(), attach(CompareWidget)
    click(widget)
    click(widget, widget.views.buttons["Side by side"])
    comparer.trials.values.value = "2"
    click(comparer, comparer.trials.button)
    assert (grid_of(model).enabled, of_kind(model, "view")) == (False, [])
    click(widget, widget.views.buttons["Side by side"])
    assert visible(model) == ["result", "raw"]
    assert model.layers["raw"].data is source.data
    assert model.layers["result"].data is widget.denoised.layers[0].data


def test_channels_previewed_and_denoised_one_by_one_show_once(model, channels, attach, click, wait):
    widget = attach()
    for index in (2, 0, 1, 2):
        widget.channel.value, before = channels[index], picture(model)
        widget.preview.toggle.value = True
        wait(lambda: not widget.preview.busy)
        assert source_of(model, *of_kind(model, "preview")) is channels[index]
        assert_each_channel_shows_once(model)
        np.testing.assert_array_equal(picture(model)[:4], before[:4])
        click(widget)
        assert_each_channel_shows_once(model)
    assert {kind_of(layer) for layer in model.layers} == {None, "denoised"}
    expected = np.stack([denoise(source.data) for source in channels], axis=-1)
    np.testing.assert_array_equal(picture(model), expected)


def test_the_preview_follows_the_view_and_the_mask_and_leaves_no_trace(
    model, channels, attach, wait
):
    labels = model.add_labels(np.zeros(SHAPE, int), scale=(0.5, 0.25), units=("um", "um"))
    widget, before = attach(), picture(model)
    widget.aids.mask.value, widget.preview.toggle.value = labels, True
    for centre, corner in (((0, 0), (0, 0)), ((16, 10), (16, 24))):
        camera_of(model).center = centre
        wait(lambda: not widget.preview.busy)
        assert_lies_on(of_kind(model, "preview")[1], channels[1], corner)
        assert_each_channel_shows_once(model)
    assert (picture(model)[24, 30] != before[24, 30]).any()
    labels.brush_size = 5
    labels.paint((24, 30), 1)
    wait(lambda: (picture(model)[24, 30] == before[24, 30]).all() and not widget.preview.busy)
    channels[1].gamma = 0.5
    assert [layer.gamma for layer in model.layers if "green" in layer.name] == [0.5] * 3
    widget.preview.toggle.value = False
    assert list(model.layers) == [*channels, labels]
    np.testing.assert_array_equal(picture(model), before)

    widget.preview.toggle.value = True
    wait(lambda: not widget.preview.busy)
    model.layers.select_all()
    model.layers.remove_selected()
    wait(lambda: not widget.preview.busy)
    assert not (len(model.layers) or widget.preview.toggle.value)


def test_a_part_keeps_its_surroundings_and_deleting_brings_back_what_was_there(
    model, channels, attach, click, wait
):
    widget = attach()
    widget.channel.value = channels[1]
    click(widget)
    whole, before = model.layers["green denoised"], picture(model)
    widget.area.choice.value = model.add_shapes([[2, 2], [10, 8]], units=("um", "um"))
    click(widget)
    for view in ("Raw", "Result"):
        click(widget, widget.views.buttons[view])
        assert_each_channel_shows_once(model)
    np.testing.assert_array_equal(picture(model)[:4], before[:4])
    widget.native.close()
    model.layers.remove("green denoised (part) #2")
    wait(lambda: whole.visible)
    assert of_kind(model, "surroundings") == []
    model.layers.remove(whole)
    wait(lambda: channels[1].visible)
    assert_each_channel_shows_once(model)


def test_added_noise_does_not_double_a_channel(model, channels, attach, click):
    model.layers.selection.active = channels[1]
    click(attach(AddNoiseWidget))
    assert visible(model) == ["red", "green noisy", "blue"]


def test_layers_that_hide_each_other_or_lie_apart_are_separate_images(model, channels, attach):
    channels[1].blending, channels[2].translate = "translucent", (3, 0)
    assert attach().image.choices == tuple(channels[::-1])

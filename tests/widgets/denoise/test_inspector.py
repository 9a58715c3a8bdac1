import numpy as np
import pytest

from napari_ria import denoise_stages
from napari_ria.widgets.denoise.pairing import current_result
from napari_ria.widgets.layers.images import kind_of, provenance
from napari_ria.widgets.layers.versions import camera_of, grid_of, grid_skips_hidden, name_overlay
from tests.widgets.scenes import noisy_colours, noisy_image, of_kind


def is_labelled(layer):
    return name_overlay(layer) is not None and name_overlay(layer).visible


def view_of(viewer):
    layers = [
        (layer.name, layer.visible, is_labelled(layer), tuple(layer.contrast_limits))
        for layer in viewer.layers
    ]
    camera = camera_of(viewer)
    grid = [getattr(grid_of(viewer), name) for name in ("enabled", "shape", "stride", "spacing")]
    return layers, grid, camera.center, camera.zoom, viewer.dims.ndim


@pytest.mark.parametrize("intermediates", [False, True])
def test_one_click_lays_out_the_stages_and_one_restores_the_view(
    viewer, open_widget, click, intermediates
):
    viewer.add_image(np.zeros((9, 9)), name="other")
    source = viewer.add_image(noisy_image())
    widget = open_widget("Denoise")
    widget.intermediates.value = intermediates
    click(widget)
    assert grid_of(viewer).enabled == intermediates
    widget.inspector.end()
    camera_of(viewer).zoom = 3
    before = view_of(viewer)
    widget.set_options(strength=3)

    click(widget, widget.inspector.button)
    panels = [layer for layer in viewer.layers if layer.visible]
    kinds = [None, "sub-images", "fits", "denoised", "residual", "uncertainty"]
    assert [kind_of(layer) for layer in panels] == kinds
    assert grid_of(viewer).enabled
    assert all(map(is_labelled, panels)) or "sub-images, fits" in widget.status.value
    if not grid_skips_hidden(viewer):
        assert list(viewer.layers)[:6] == panels
    # They are the stages of the result, not of the settings as they are now.
    np.testing.assert_array_equal(panels[2].data, denoise_stages(source.data).fits)
    source.contrast_limits = (30, 90)
    assert [tuple(layer.contrast_limits) == (30, 90) for layer in panels] == [True] * 4 + [
        False
    ] * 2

    assert widget.inspector.button.text == "Restore the view"
    click(widget, widget.inspector.button)
    assert view_of(viewer) == before
    source.contrast_limits = (1, 2)
    assert tuple(panels[3].contrast_limits) != (1, 2)


def test_inspect_runs_first_if_need_be_and_survives_deleted_layers(viewer, open_widget, click):
    source = viewer.add_image(noisy_colours(), rgb=True)
    widget = open_widget("Denoise")
    click(widget, widget.inspector.button)
    assert grid_of(viewer).enabled
    viewer.layers.remove(of_kind(viewer, "fits")[0])
    viewer.layers.remove(source)
    click(widget, widget.inspector.button)
    assert [kind_of(layer) for layer in viewer.layers] == ["denoised"]
    assert not grid_of(viewer).enabled


def test_a_result_that_was_denoised_again_is_labelled_as_the_input(viewer, open_widget, click):
    viewer.add_image(noisy_image(), name="a")
    widget = open_widget("Denoise")
    click(widget)
    widget.image.value = first = of_kind(viewer, "denoised")[0]
    click(widget)
    click(widget, widget.inspector.button)
    labels = [layer.name for layer in viewer.layers if layer.visible]
    assert labels == ["input", "sub-images", "fits", "denoised", "residual", "uncertainty"]
    click(widget, widget.inspector.button)
    assert first.name == "a denoised"


def test_the_grid_changes_neither_the_order_of_the_channels_nor_the_latest_result(
    viewer, open_widget, click
):
    channels = viewer.add_image(noisy_colours(), channel_axis=-1)
    widget = open_widget("Denoise")
    widget.image.value = channels[2]
    click(widget)
    widget.set_options(strength=2)
    click(widget)
    click(widget, widget.inspector.button)
    assert grid_of(viewer).enabled
    viewer.layers.selection.active = channels[2]
    assert widget.state.groups() == [channels]
    assert provenance(current_result(widget.state))["settings"]["strength"] == 2

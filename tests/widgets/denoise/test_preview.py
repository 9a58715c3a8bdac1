import numpy as np
import pytest

from napari_ria import denoise
from napari_ria.widgets.layers.images import region_of
from napari_ria.widgets.layers.versions import camera_of
from tests.widgets.scenes import PLACED, assert_lies_on, noisy_image, of_kind


@pytest.fixture
def shown(viewer, wait):
    """Return the one preview layer, once it has caught up."""

    def shown(widget):
        wait(lambda: not widget.preview.busy)
        (layer,) = of_kind(viewer, "preview")
        return layer

    return shown


def look_at(viewer, layer, point, zoom):
    camera_of(viewer).center = layer.data_to_world(point)[-2:]
    camera_of(viewer).zoom = zoom


def test_the_preview_follows_the_view_and_matches_the_result(viewer, open_widget, click, shown):
    source = viewer.add_image(noisy_image((64, 300)), **PLACED)
    widget = open_widget("Denoise")
    widget.preview.toggle.value = True
    assert shown(widget).data.shape == (64, 256)
    assert viewer.layers.selection.active == source
    assert widget.image.choices == (source,)

    look_at(viewer, source, (30, 250), zoom=60)
    widget.options_panel.controls["strength"].value = 1.5
    layer = shown(widget)
    rows, columns = region = region_of(layer)
    assert 200 < columns.start < 250 < columns.stop
    assert_lies_on(layer, source, (rows.start, columns.start))
    source.contrast_limits = (20, 200)
    assert list(layer.contrast_limits) == [20, 200]

    click(widget)
    assert of_kind(viewer, "preview") == []
    assert not widget.preview.toggle.value
    # The noise is 12.
    assert np.abs(layer.data - viewer.layers[-1].data[region].astype(float)).mean() < 0.5


def test_the_preview_follows_the_slider_and_drops_stale_requests(viewer, open_widget, shown, runs):
    source = viewer.add_image(noisy_image((6, 32, 32)))
    widget = open_widget("Denoise")
    widget.preview.toggle.value = True
    shown(widget)
    runs.clear()
    for step in range(6):
        viewer.dims.set_current_step(0, step)
    layer = shown(widget)
    assert [region[0].start for region in runs] == [5]
    np.testing.assert_array_equal(layer.data, denoise(source.data)[5:])
    assert layer.translate[0] == 5


def test_the_preview_goes_when_it_cannot_or_should_not_stay(viewer, open_widget, shown, wait):
    source = viewer.add_image(noisy_image((3, 32, 32)))
    widget = open_widget("Denoise")
    preview = widget.preview
    preview.toggle.value = True
    viewer.layers.remove(shown(widget))
    assert not preview.toggle.value

    preview.toggle.value = True
    viewer.dims.order = (1, 0, 2)
    wait(lambda: "last two axes" in preview.note.value)
    viewer.dims.order = (0, 1, 2)
    look_at(viewer, source, (0, 9000, 9000), zoom=1)
    wait(lambda: "out of view" in preview.note.value)
    look_at(viewer, source, (0, 9, 9), zoom=1)
    shown(widget)
    viewer.window.remove_dock_widget("all")
    assert list(viewer.layers) == [source]

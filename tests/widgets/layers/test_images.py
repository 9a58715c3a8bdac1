import numpy as np
import pytest
from napari.components import ViewerModel

from napari_ria.widgets.layers.axes import channel_axis_of
from napari_ria.widgets.layers.images import add_derived, derived_from, region_of, source_of

PLACED = {
    "scale": (2, 0.5, 0.25),
    "translate": (1, -7, 30),
    "rotate": 25,
    "shear": (0, 0, 0.3),
    "affine": [[1, 0, 0, 0], [0, 1.5, 0.1, 4], [0, 0, -1, 9], [0, 0, 0, 1]],
    "units": ("s", "um", "um"),
    "axis_labels": ("t", "y", "x"),
}


@pytest.mark.parametrize("new_axis", [None, "fit"])
@pytest.mark.parametrize("region", [None, np.s_[1:2, 3:9, 5:11]])
def test_a_derived_layer_lies_on_its_source(region, new_axis):
    viewer = ViewerModel()
    source = viewer.add_image(np.zeros((3, 12, 14)), **PLACED)
    data = source.data[region or ...]
    data = np.stack([data] * 4) if new_axis else data
    layer = add_derived(viewer, source, data, kind="x", name="x", region=region, new_axis=new_axis)
    corner = np.array([1, 3, 5] if region else [0, 0, 0])
    for point in ([0, 0, 0], [0, 5, 1], [1, 2, 4]):
        world = layer.data_to_world([0, *point] if new_axis else point)
        np.testing.assert_allclose(world[-3:], source.data_to_world(corner + point), atol=1e-9)
    assert layer.units[-3:] == source.units
    assert layer.axis_labels[-3:] == source.axis_labels
    assert region_of(layer) == region


def test_a_derived_layer_looks_like_its_source_and_copies_its_metadata():
    viewer = ViewerModel()
    looks = {"colormap": "green", "gamma": 0.7, "contrast_limits": [2, 9]}
    source = viewer.add_image(np.zeros((40, 40, 3)), rgb=False, metadata={"a": {"b": 1}}, **looks)
    layer = add_derived(viewer, source, source.data + 1, kind="x", name="x")
    assert (layer.rgb, layer.colormap.name, layer.gamma) == (False, "green", 0.7)
    assert list(layer.contrast_limits) == [2, 9]
    layer.metadata["a"]["b"] = 2
    assert source.metadata == {"a": {"b": 1}}


def test_the_source_is_found_after_renaming_and_names_stay_apart():
    viewer = ViewerModel()
    source = viewer.add_image(np.zeros((4, 4)), name="a")
    layers = [add_derived(viewer, source, source.data, kind="x", name="b") for _ in range(3)]
    source.name = "renamed"
    impostor = viewer.add_image(np.zeros((4, 4)), name="a")
    assert [layer.name for layer in layers] == ["b", "b 2", "b 3"]
    assert source_of(viewer, layers[0]) is source
    assert derived_from(viewer, source, "x") == layers
    assert derived_from(viewer, impostor, "x") == []
    viewer.layers.remove(source)
    assert source_of(viewer, layers[0]) is None


def test_only_named_channels_and_colours_are_channels():
    viewer = ViewerModel()
    assert channel_axis_of(viewer.add_image(np.zeros((3, 2, 8, 8)))) is None
    assert channel_axis_of(viewer.add_image(np.zeros((3, 2, 8, 8)), axis_labels=tuple("ZCYX"))) == 1
    assert channel_axis_of(viewer.add_image(np.zeros((5, 8, 8, 3)), rgb=True)) == 3

"""What is saved as OME-Zarr, as the format's own reader finds it."""

import numpy as np
import ome_types
import pytest
import zarr

from tests.files.samples import noisy

CELLS = (noisy() // 64).astype(np.uint16)


def nodes_in(path):
    from ome_zarr.io import parse_url
    from ome_zarr.reader import Reader

    return [node for node in Reader(parse_url(path))() if node.data]


@pytest.mark.parametrize("channels", [1, 2])
def test_labels_lie_under_their_image_and_come_back(model, tmp_path, channels):
    model.add_labels(CELLS, name="../cells", scale=(2, 0.5))
    for seed in range(channels):
        model.add_image(noisy(seed=seed), scale=(2, 0.5))
    model.layers.save(path := str(tmp_path / "a.ome.zarr"), plugin="napari-ria")
    image, labels = nodes_in(path)
    assert labels.data[0].ndim == image.data[0].ndim
    np.testing.assert_array_equal(np.squeeze(labels.data[0]), CELLS)
    assert image.metadata["coordinateTransformations"][0][0]["scale"][-2:] == [2, 0.5]

    model.layers.clear()
    assert model.open(path, plugin="napari-ria")[0].name == "../cells"
    # As another program would have written it.
    del zarr.open_group(path).attrs["napari-ria"]
    *images, cells = model.open(path, plugin="napari-ria")
    assert (len(images), type(cells).__name__, list(cells.scale)) == (channels, "Labels", [2, 0.5])
    np.testing.assert_array_equal(cells.data, CELLS)
    assert list(images[0].scale) == [2, 0.5]
    assert [str(unit) for unit in images[0].units] == ["pixel"] * 2


def test_several_images_are_listed_in_ome_xml(model, tmp_path):
    model.add_labels(CELLS[:20])
    model.add_image(noisy((3, 24, 28)), name="µ <stack>")
    model.add_image(noisy()[:20], name="strip")
    model.layers.save(str(tmp_path / "a.zarr"), plugin="napari-ria")
    listed = ome_types.from_xml(
        (tmp_path / "a.zarr/OME/METADATA.ome.xml").read_bytes(), validate=True
    ).images
    assert [(one.name, one.pixels.size_y) for one in listed] == [("µ <stack>", 24), ("strip", 20)]
    assert all(one.pixels.metadata_only is not None for one in listed)
    assert len(nodes_in(str(tmp_path / "a.zarr/1"))) == 2
    saved = [layer.data for layer in model.layers]
    for layer, data in zip(
        model.open(tmp_path / "a.zarr", plugin="napari-ria"), saved, strict=True
    ):
        np.testing.assert_array_equal(layer.data, data)


def test_a_label_image_opens_by_itself_as_labels(model):
    model.add_image(noisy())
    model.add_labels(CELLS, name="cells")
    model.layers.save("a.zarr", plugin="napari-ria")
    (layer,) = model.open("a.zarr/labels/cells", plugin="napari-ria")
    assert (type(layer).__name__, layer.visible) == ("Labels", True)
    np.testing.assert_array_equal(layer.data, CELLS)

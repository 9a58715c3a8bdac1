"""Small images for the widget tests, and checks that several of them make."""

import numpy as np

from napari_ria import add_noise
from napari_ria.widgets.layers.images import kind_of

PLACED = {"scale": (0.5, 0.25), "translate": (-7, 30), "rotate": 25, "units": ("um", "um")}


def clean_image(shape=(48, 56)):
    rows, columns = np.indices(shape)[-2:]
    return (110 + 60 * np.sin(rows / 7) * np.cos(columns / 9)).astype(np.uint8)


def noisy_image(shape=(48, 56), seed=0):
    return add_noise(clean_image(shape), sigma=12, impulse_density=0.1, seed=seed)


def noisy_colours(shape=(48, 56)):
    return np.stack([noisy_image(shape, seed) for seed in range(3)], axis=-1)


def movie(shape, seed=0):
    return add_noise(clean_image(shape), sigma=12, seed=seed)


def visible(viewer):
    return [layer.name for layer in viewer.layers if layer.visible]


def offered(control):
    """Tell whether a control shows once its panel and its section do."""
    return not control.native.isHidden()


def of_kind(viewer, kind):
    return [layer for layer in viewer.layers if kind_of(layer) == kind]


def assert_lies_on(layer, source, corner=(0, 0)):
    for point in ([0, 0], [5, 1], [2, 9]):
        here = layer.data_to_world([0] * (layer.ndim - 2) + point)[-2:]
        there = source.data_to_world([0] * (source.ndim - 2) + list(np.add(corner, point)))[-2:]
        np.testing.assert_allclose(here, there, atol=1e-9)
    assert layer.units[-2:] == source.units[-2:]

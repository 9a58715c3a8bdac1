"""A clean layer with a noisy copy, for the tests of Compare and Sweep."""

from napari_ria.widgets.layers.images import add_derived, unwrapped
from tests.widgets.scenes import clean_image, noisy_image


def add_pair(viewer, shape=(48, 56), **placement):
    clean = unwrapped(viewer.add_image(clean_image(shape), name="cells", **placement))
    record = {"add_noise": {"sigma": 12, "impulse_density": 0.1, "seed": 0}}
    noisy = add_derived(
        viewer, clean, noisy_image(shape), kind="noisy", name="cells noisy", record=record
    )
    return clean, noisy


def open_quick(open_widget, name):
    widget = open_widget(name)
    if name == "Sweep":
        widget.method.value, widget.parameter.value = "global", "rank"
        widget.values.value, widget.trials.value = "1, 3", 2
    return widget

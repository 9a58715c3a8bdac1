"""Updating the contrast slider, axis labels and scale bar, which a reader's keywords cannot set."""

from weakref import WeakKeyDictionary

from napari.components import ViewerModel
from napari.utils.events import Event

from ..layers.images import ORIGIN_KEY, unwrapped
from ..layers.versions import scale_bar_follows_layers, sliders_follow_layers
from .calibration import dimension_of

PLUGIN = "napari-ria"

# The viewers that files were opened in, and the unit that each one's scale bar was given here.
_watched: WeakKeyDictionary[ViewerModel, str | None] = WeakKeyDictionary()


def units_in(viewer: ViewerModel | None) -> dict[str, str]:
    """Return the unit that a viewer's layers have for "[length]" and "[time]", if any."""
    layers = reversed(list(viewer.layers)) if viewer is not None else ()
    names = (f"{unit:D}" for layer in layers for unit in unwrapped(layer).units)
    return {dimension: name for name in names if (dimension := dimension_of(name))}


def watch(viewer: ViewerModel) -> None:
    """Update `viewer` whenever a layer is added to it or removed."""
    viewer = unwrapped(viewer)
    if viewer not in _watched:
        _watched[viewer] = None
        viewer.layers.events.inserted.connect(_widen_contrast_slider)
        viewer.layers.events.inserted.connect(_follow_layers)
        viewer.layers.events.removed.connect(_follow_layers)


def _widen_contrast_slider(event: Event) -> None:
    """napari ends the slider at the limits that it is given, and the values reach further."""
    layer = event.value
    if layer.source.reader_plugin == PLUGIN and hasattr(layer, "contrast_limits_range"):
        ends = (*layer.metadata.get(ORIGIN_KEY, {}).get("range", ()), *layer.contrast_limits)
        layer.contrast_limits_range = min(ends), max(ends)


def _follow_layers(event: Event) -> None:
    """Give the sliders their labels and the scale bar its unit, as napari 0.9 does by itself."""
    layer, layers = event.value, event.source
    viewer = next((one for one in _watched if one.layers is layers), None)
    if viewer is None:
        return
    is_new = layer in layers and layer.source.reader_plugin == PLUGIN
    if is_new and not sliders_follow_layers(viewer):
        viewer.dims.axis_labels = (*viewer.dims.axis_labels[: -layer.ndim], *layer.axis_labels)
    # A unit that the user has set stays.
    if not scale_bar_follows_layers(viewer) and viewer.scale_bar.unit == _watched[viewer]:
        units = {f"{one.units[-1]:D}" for one in layers if hasattr(one, "contrast_limits_range")}
        unit = units.pop() if len(units) == 1 else "pixel"
        viewer.scale_bar.unit = _watched[viewer] = unit if dimension_of(unit) else None

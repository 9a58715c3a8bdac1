"""Showing each channel of a composite exactly once, as results come and go.

A layer that lets others show through would add to its source, and an opaque one on top would hide
the other channels. So a new picture of a channel lies just above the older ones, which are hidden.
If it covers only a part, a layer of its surroundings shows the rest.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import get_args
from weakref import WeakKeyDictionary, WeakSet

import numpy as np
from napari import Viewer
from napari.experimental import link_layers, unlink_layers
from napari.layers import Image as ImageLayer
from napari.utils.events import Event
from qtpy.QtCore import QTimer

from ...checks import is_lazy
from ...files.record import Record
from ...slices import Region
from .axes import channel_axis_of, channel_number_of, letters_of
from .images import (
    ORIGIN_KEY,
    PictureKind,
    add_derived,
    ancestry,
    full_data,
    identity,
    kind_of,
    levels_of,
    placement,
    provenance,
    remove_layers,
    source_of,
    unwrapped,
)
from .surroundings import part_under, with_hole

#: What a user may change in how a channel is shown.
DISPLAY_SETTINGS = ("contrast_limits", "gamma", "colormap", "opacity", "blending")

# The other kinds, such as residuals and maps, are no pictures of the specimen.
_PICTURES = (None, *get_args(PictureKind))
_COVERING = ("translucent", "translucent_no_depth", "opaque")

# For each layer that took the place of others, their ids.
_displaced: WeakKeyDictionary[ImageLayer, set[str]] = WeakKeyDictionary()
_viewers: WeakSet[Viewer] = WeakSet()


def group_channels(viewer: Viewer, layers: Sequence[ImageLayer]) -> list[list[ImageLayer]]:
    """Return `layers` in groups: the channels of each composite, and each other layer alone.

    Channels have one shape, type and place. They come from one scene of a file, or else are
    blended so that they show through each other.
    """
    alike: dict[str, list[ImageLayer]] = {}
    for layer in layers:
        origin = {} if channel_number_of(layer) is None else layer.metadata[ORIGIN_KEY]
        form = [(level.shape, level.dtype) for level in levels_of(layer)], letters_of(layer)
        place = [np.asarray(value, str).tolist() for value in placement(viewer, layer).values()]
        key = repr((form, place, origin.get("paths"), origin.get("scene")))
        alike.setdefault(key, []).append(layer)
    groups = []
    for group in alike.values():
        numbers = [channel_number_of(layer) for layer in group]
        if numbers[0] is None:
            channels = {_channel(viewer, layer) for layer in group}
            is_composite = len(channels) == len(group) and sum(map(_covers, group)) <= 1
        else:
            is_composite = len(set(numbers)) == len(group)
            group.sort(key=lambda layer: channel_number_of(layer) or 0)
        is_composite &= channel_axis_of(group[0]) is None
        groups += [group] if is_composite else [[layer] for layer in group]
    return groups


def channel_name(layer: ImageLayer) -> str:
    """Return what sets one channel of a composite apart: its own name, or else its layer's."""
    own = layer.metadata.get("channel_name") or f"channel {channel_number_of(layer)}"
    return str(own if str(own) in layer.name else layer.name)


def is_on_screen(viewer: Viewer, layer: ImageLayer) -> bool:
    """Tell whether `layer` is what shows its channel, with no other picture lying over it."""
    above = list(viewer.layers)[viewer.layers.index(layer) + 1 :]
    return bool(layer.visible) and not any(one in above for one in _rivals(viewer, layer))


def put_on_screen(viewer: Viewer, layer: ImageLayer) -> None:
    """Show `layer`, and hide the pictures that would cover it or add to its channel."""
    below = list(viewer.layers)[: viewer.layers.index(layer)]
    is_alone = _covers(layer) and viewer.dims.ndisplay == 2
    for one in _rivals(viewer, layer):
        # What lies under an opaque layer shows only around it.
        one.visible = is_alone and one in below
    layer.visible = True


def _rivals(viewer: Viewer, layer: ImageLayer) -> list[ImageLayer]:
    """Return the visible pictures of the layer's channel, and the opaque ones above it."""
    above = list(viewer.layers)[viewer.layers.index(layer) + 1 :]
    opaque = [one for one in _pictures(viewer) if one in above and _covers(one)]
    return [one for one in (*_relatives(viewer, layer), *opaque) if one.visible]


def in_view(viewer: Viewer, sources: Sequence[ImageLayer]) -> list[ImageLayer]:
    """Return those of `sources` whose channel is shown by any layer; all of them if none is."""
    return [source for source in sources if _showing(viewer, source)] or list(sources)


def template_for(viewer: Viewer, source: ImageLayer) -> ImageLayer:
    """Return the layer that a new result is to look like: the result in view, or else `source`."""
    results = [one for one in _showing(viewer, source) if kind_of(one) == "denoised"]
    return next((one for one in results[::-1] if source_of(viewer, one) is source), source)


def present(viewer: Viewer, layer: ImageLayer, source: ImageLayer) -> None:
    """Let `layer`, which is new and was made from `source`, take its place in the picture."""
    layers = viewer.layers
    images = [one for one in layers if isinstance(one, ImageLayer) and one is not layer]
    relatives = _relatives(viewer, layer)
    is_composite = any(one.visible and not _covers(one) for one in _pictures(viewer))
    if below := relatives if is_composite or not layer.visible else images:
        layers.move(layers.index(layer), layers.index(below[-1]) + 1)
    # Volumes in a 3D view cut through each other, whatever their order.
    if not layer.visible or not (is_composite or viewer.dims.ndisplay == 3):
        return
    shown = [one for one in relatives if one.visible]
    if not shown or (_covers(layer) and provenance(layer).get("region")):
        return
    _displaced[layer] = {str(one.unique_id) for one in shown}
    follow(viewer, layer, source)
    for one in shown:
        one.visible = False
    _viewers.add(unwrapped(viewer))
    layers.events.removed.connect(_on_removed)


def follow(viewer: Viewer, layer: ImageLayer, source: ImageLayer) -> None:
    """Show around `layer`, where it lies now, the rest of what it took the place of."""
    if layer not in _displaced:
        return
    hidden = [one for one in viewer.layers if str(one.unique_id) in _displaced[layer]]
    base = _base(viewer, hidden, source)
    hole = part_under(layer, base)
    existing = _surroundings(viewer, layer)
    if hole is None:
        _remove(viewer, existing)
    elif existing and source_of(viewer, existing[0]) is base:
        existing[0].data = with_hole(base, hole)
    else:
        _remove(viewer, existing)
        _surround(viewer, layer, base, hole)


def withdraw(viewer: Viewer, layer: ImageLayer) -> None:
    """Remove `layer` if it is still there, and show again what it took the place of."""
    displaced = _displaced.pop(layer, None)
    _remove(viewer, [*_surroundings(viewer, layer), layer])
    relatives = _relatives(viewer, layer)
    was_shown = layer.visible or kind_of(layer) == "preview"
    if displaced and was_shown and not any(one.visible for one in relatives):
        earlier = [one for one in relatives if str(one.unique_id) in displaced]
        for one in earlier or [one for one in relatives if one is source_of(viewer, layer)]:
            one.visible = True


def _remove(viewer: Viewer, layers: Sequence[ImageLayer]) -> None:
    for layer in layers:
        unlink_layers([layer])
    remove_layers(viewer, layers)


def _on_removed(event: Event) -> None:
    for viewer in _viewers:
        if viewer.layers is event.source and event.value in _displaced:
            # napari may be halfway through removing several layers, or closing.
            QTimer.singleShot(0, partial(_after_removal, viewer, event.value))


def _after_removal(viewer: Viewer, layer: ImageLayer) -> None:
    if layer not in viewer.layers:
        withdraw(viewer, layer)


def _surround(viewer: Viewer, layer: ImageLayer, base: ImageLayer, hole: Region) -> None:
    around = add_derived(
        viewer,
        base,
        with_hole(base, hole),
        kind="surroundings",
        name=f"around {layer.name}",
        record=Record().replace(result_id=identity(layer)),
        like=layer,
    )
    viewer.layers.move(viewer.layers.index(around), viewer.layers.index(layer))
    link_layers([layer, around], (*DISPLAY_SETTINGS, "visible"))
    viewer.layers.selection.active = layer


def _base(viewer: Viewer, shown: Sequence[ImageLayer], source: ImageLayer) -> ImageLayer:
    """Return the layer that shows the most of the channel, to be kept around a new part."""
    around = [source_of(viewer, one) for layer in shown for one in _surroundings(viewer, layer)]
    usable = [
        one
        for one in (*around, *shown[::-1])
        if one is not None and one.ndim == source.ndim
        # A lazy result would be denoised anew whenever the hole moves.
        if not (kind_of(one) == "denoised" and (one.multiscale or is_lazy(one.data)))
    ]
    return max([*usable, source], key=lambda one: math.prod(full_data(one).shape))


def _surroundings(viewer: Viewer, layer: ImageLayer) -> list[ImageLayer]:
    return [
        one
        for one in viewer.layers
        if kind_of(one) == "surroundings" and provenance(one).get("result_id") == identity(layer)
    ]


def _pictures(viewer: Viewer) -> list[ImageLayer]:
    return [
        one for one in viewer.layers if isinstance(one, ImageLayer) and kind_of(one) in _PICTURES
    ]


def _relatives(viewer: Viewer, layer: ImageLayer) -> list[ImageLayer]:
    """Return the other pictures of the channel that `layer` shows, lowest first."""
    channel = _channel(viewer, layer)
    return [
        one for one in _pictures(viewer) if one is not layer and _channel(viewer, one) == channel
    ]


def _showing(viewer: Viewer, source: ImageLayer) -> list[ImageLayer]:
    return [one for one in (source, *_relatives(viewer, source)) if one.visible]


def _channel(viewer: Viewer, layer: ImageLayer) -> str:
    """Return the id of the layer that `layer` first stems from, even if that is gone."""
    *_, first = ancestry(viewer, layer)
    return str(provenance(first).get("source_id") or identity(first))


def _covers(layer: ImageLayer) -> bool:
    """Tell whether nothing below a layer shows through it."""
    if layer.rgb:
        is_solid = full_data(layer).shape[-1] == 3
    else:
        is_solid = bool(np.all(layer.colormap.colors[:, 3] == 1))
    return layer.blending in _COVERING and layer.opacity == 1 and is_solid

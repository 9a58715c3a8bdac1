"""Layers that hold a camera's dark or flat frames."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePath
from typing import Any

from ...image import Image
from .axes import channel_number_of
from .composite import group_channels
from .conversion import image_of
from .images import ORIGIN_KEY, full_data, image_layers, kind_of

#: The label and the tooltip of each role's control.
CONTROLS = {
    "dark": (
        "Dark frames",
        "The camera's frames with no light. They give each pixel's offset and, if there are "
        "several, its read noise.",
    ),
    "flat": (
        "Flat frames",
        "The camera's frames with even light. Each pixel's response and the shading are divided "
        "out.",
    ),
}


def frame_layers(viewer: Any) -> list[Any]:
    """Return the layers that could hold such frames."""
    layers = image_layers(viewer)
    return [one for one in layers if kind_of(one) is None and full_data(one).dtype != bool]


def channels_with(viewer: Any, layer: Any) -> list[Any]:
    """Return all channels of the file that `layer` is a channel of, or else that layer."""
    if channel_number_of(layer) is None:
        return [layer]
    groups = group_channels(viewer, frame_layers(viewer))
    return next((group for group in groups if layer in group), [layer])


def frames_in(viewer: Any, layers: Sequence[Any]) -> Image:
    """Return the image of these channels, named by their file if they have one."""
    image = image_of(*layers, viewer=viewer)
    paths = (layers[0].metadata.get(ORIGIN_KEY) or {}).get("paths")
    name = PurePath(paths[0]).name if paths else layers[0].name
    return replace(image, metadata=replace(image.metadata, name=name))

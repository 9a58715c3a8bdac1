"""The parts of an image that are previewed and looked into: small enough to wait for."""

import math

import dask.array as da
from napari import Viewer
from napari.layers import Image as ImageLayer

from ...arrays.layout import Layout
from ...measure.scores.regions import quick_part, with_free_planes
from ...slices import Region, size_of
from ..layers.regions import middle_of_view
from .work import Request

# A side suits up to this many channels; a composite of more gets a shorter one.
_USUAL_CHANNELS = 4


def part_in_view(
    viewer: Viewer, layer: ImageLayer, request: Request, bounds: Region, side: int
) -> Region:
    """Return the middle of the view within `bounds`; both are regions of the request's image.

    It is at most `side` pixels across, and less in a stack. A stack's window is denoised whole, so
    all its planes are kept to step through.
    """
    layout, settings = Layout.choose(request.image, request.settings), request.settings
    side //= math.ceil(math.sqrt(len(request.names) / _USUAL_CHANNELS))
    channel = None if request.is_composite else layout.channel
    plane = request.in_image(middle_of_view(viewer, layer, request.in_layer(bounds), side, channel))
    part = quick_part(layout, settings, with_free_planes(layout, settings, plane))
    return tuple(
        slice(max(own.start, most.start), min(own.stop, most.stop))
        for own, most in zip(part, bounds, strict=True)
    )


def all_or_part(
    viewer: Viewer, layer: ImageLayer, request: Request, bounds: Region, most_values: int
) -> Region:
    """Return `bounds` if they hold few enough values in memory, and else the `part_in_view`."""
    if size_of(bounds) <= most_values and not isinstance(request.image.pixels, da.Array):
        return bounds
    return part_in_view(viewer, layer, request, bounds, 1024)

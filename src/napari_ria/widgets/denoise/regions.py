"""The parts of an image that are previewed, scored and inspected: small enough to wait for."""

import math
from typing import Any

import dask.array as da

from ...arrays.layout import Layout
from ...measure.scores.regions import quick_part, with_free_planes
from ...slices import Region, size_of
from ..layers.regions import SCORED_SIDE, plane_within, visible_part, whole
from .work import EAGER_VALUES, Regions, Request

#: A quarter of a 512×512 frame.
PREVIEW_SIDE = 256
# The intermediate layers take some 50 bytes for each pixel that they cover.
_STAGED_SIDE = 2048
# With a stack axis, the stages of a whole window of planes are worked out for the one in view.
_STAGED_STACK_SIDE = 256
# These sides suit up to this many channels; a composite of more gets shorter ones.
_USUAL_CHANNELS = 4


def regions_of(viewer: Any, request: Request, region: Region, has_stages: bool) -> Regions:
    """Return the parts of the image for a run on this `region` of its layers."""
    layout = Layout.choose(request.image, request.settings)
    sample, scored = (
        quick_part(layout, request.settings, _plane(viewer, request, region, side))
        for side in (PREVIEW_SIDE, SCORED_SIDE)
    )
    staged = staged_region(viewer, request, region) if has_stages else None
    return Regions(request.in_image(region), sample, scored, staged, plane_in_view(viewer, request))


def staged_region(viewer: Any, request: Request, region: Region) -> Region:
    """Return the part of the image whose stages are shown for this `region` of its layers."""
    is_small = size_of(region) <= EAGER_VALUES // _shortening(request) ** 2
    if is_small and not isinstance(request.image.pixels, da.Array):
        return request.in_image(region)
    side = _STAGED_SIDE if request.settings.stack_axis is None else _STAGED_STACK_SIDE
    return _plane(viewer, request, region, side)


def plane_in_view(viewer: Any, request: Request) -> Region:
    """Return the image's current plane, or its middle if it is very large."""
    return _plane(viewer, request, whole(request.layers[0]), _STAGED_SIDE)


def preview_region(viewer: Any, request: Request) -> Region | None:
    """Return the part of the image in the middle of the view, if it is in view."""
    settings = request.settings
    seen = visible_part(viewer, request.layers[0], PREVIEW_SIDE, settings.channel_axis)
    if seen is None:
        return None
    # A stack's window is denoised whole, so all its planes are kept to step through.
    layout = Layout.choose(request.image, settings)
    return quick_part(layout, settings, with_free_planes(layout, settings, request.in_image(seen)))


def _plane(viewer: Any, request: Request, region: Region, side: int) -> Region:
    side, axis = side // _shortening(request), request.settings.channel_axis
    return request.in_image(plane_within(viewer, request.layers[0], region, side, axis))


def _shortening(request: Request) -> int:
    return math.ceil(math.sqrt(len(request.layers) / _USUAL_CHANNELS))

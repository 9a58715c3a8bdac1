"""The layers that Denoise adds: a result, and the stages that led to it."""

from collections.abc import Sequence
from itertools import count
from typing import Any
from uuid import uuid4

import numpy as np
from napari import Viewer
from napari.layers import Image as ImageLayer
from numpy.typing import NDArray

from ...files.record import Record
from ...image.axes import STACK_AXES
from ...measure.contrast import upper_limit
from ...result import Stages
from ...settings import OPTIONS, Settings
from ...slices import Region
from ..layers import async_slicing
from ..layers.axes import channel_number_of
from ..layers.composite import channel_name, in_view, present, template_for
from ..layers.grid import end_grid
from ..layers.images import Kind, add_derived, derived_from, levels_of
from ..layers.regions import unless_whole
from .choices import PLAIN_OPTIONS
from .results import Denoised
from .work import Outcome, Request

#: How a layer looks that hides those below it. Dim colours, such as blue, would hide the noise.
GREY: dict[str, Any] = {"colormap": "gray", "opacity": 1.0, "blending": "translucent_no_depth"}
# How a name mentions an option, where its label and its value would not do.
_MENTIONS = {"tau": "τ {}", "fusion": "{} fusion", "exclude_impulses": "impulses fitted"}
_MENTIONS |= {"dtype": "{}", "method": "{}"}


def add_result(
    viewer: Viewer, sources: Sequence[ImageLayer], request: Request, outcome: Outcome, shown: bool
) -> Denoised:
    """Add a result layer for each of `sources`; if `shown`, it takes its source's place."""
    end_grid(viewer)
    part = unless_whole(sources[0], request.in_layer(outcome.result.region))
    names, run_id = _names(viewer, sources, request, part is not None), str(uuid4())
    visible, layers = in_view(viewer, sources) if shown else [], []
    if not outcome.spans:
        async_slicing.begin()
    for index, source in enumerate(sources):
        levels = [request.of_layer(level, index) for level in outcome.levels]
        record, like = outcome.records[index], template_for(viewer, source)
        layer = add_derived(
            viewer,
            source,
            levels if len(levels) > 1 else levels[0],
            kind="denoised",
            name=names[index],
            record=record.replace(run_id=[run_id, index]),
            region=part,
            like=like,
            visible=source in visible,
        )
        if not outcome.spans:
            async_slicing.keep_for(viewer, layer)
        else:
            has_impulses = bool(record.noise and record.noise.impulse_density)
            layer.contrast_limits = outcome.spans[index].limits(
                like.contrast_limits, has_impulses, like.blending == "additive"
            )
        present(viewer, layer, source)
        layers.append(layer)
    denoised = Denoised(tuple(layers), tuple(sources))
    denoised.remember(request, outcome.result)
    return denoised


def _names(
    viewer: Viewer, sources: Sequence[ImageLayer], request: Request, is_part: bool
) -> list[str]:
    """Return names that say how the run differs from one with the defaults.

    The layer list shows only the two ends of a long name. So a name begins with its channel, and
    from the second run on it ends in the run's number.
    """
    settings, usual, image = request.settings, Settings(), request.image
    mentions = [
        _MENTIONS.get(name, f"{OPTIONS[name].label.lower()} {{}}").format(
            f"{float(f'{value:.4g}'):g}" if isinstance(value, float) else value
        )
        for name in PLAIN_OPTIONS
        if (value := getattr(settings, name)) != getattr(usual, name)
    ]
    planes = (
        n for n, letter in zip(image.shape, image.axes, strict=True) if letter in (*STACK_AXES, "Q")
    )
    is_apart = (
        settings.method == "patch" and settings.stack_axis is None and max(planes, default=1) > 1
    )
    flags = {"plane by plane": is_apart, "given noise": settings.noise, "masked": request.mask}
    mentions += [word for word, holds in (flags | {"part": is_part}).items() if holds]
    mentions += request.frames
    ending = f" ({', '.join(mentions)})" if mentions else ""
    has_siblings = len(sources) > 1 or channel_number_of(sources[0]) is not None
    stems = [
        f"{channel_name(one) if has_siblings else one.name} denoised{ending}" for one in sources
    ]
    taken = [layer.name for layer in viewer.layers]
    earlier = [one.name for source in sources for one in derived_from(viewer, source, "denoised")]
    if not earlier and not set(stems) & set(taken):
        return stems
    used = {name.rpartition(" #")[2] for name in earlier}
    names = (
        [f"{stem} #{number}" for stem in stems] for number in count(2) if str(number) not in used
    )
    return next(one for one in names if not set(one) & set(taken))


def add_view(viewer: Viewer, layer: ImageLayer, like: ImageLayer, name: str) -> ImageLayer:
    """Add a temporary layer that shows the very pixels of `layer`, as `like` is shown."""
    data = levels_of(layer) if layer.multiscale else layer.data
    return add_derived(viewer, layer, data, kind="view", name=name, like=like)


def add_removed(
    viewer: Viewer, source: ImageLayer, removed: NDArray[np.floating], part: Region, name: str
) -> ImageLayer:
    """Add a temporary layer of the input minus the result, in which mid-grey is 0."""
    # The largest values are impulses, and would hide the rest, where lost structure shows.
    reach = 4 * upper_limit(removed, 68)
    style: dict[str, Any] = GREY | {"gamma": 1.0, "contrast_limits": (-reach, reach)}
    data, region = removed[..., :3] if source.rgb else removed, unless_whole(source, part)
    return add_derived(viewer, source, data, kind="view", name=name, region=region, **style)


def add_stages(
    viewer: Viewer,
    source: ImageLayer,
    like: ImageLayer,
    stages: Stages,
    part: Region,
    record: Record,
) -> list[ImageLayer]:
    """Add one layer's `stages` in the order of a grid's panels, and then its hidden impulses."""
    region, limits = unless_whole(source, part), like.contrast_limits

    def add(kind: Kind, name: str, data: NDArray[np.generic], **style: Any) -> ImageLayer:
        style = GREY | {"contrast_limits": limits, "gamma": like.gamma} | style
        return add_derived(
            viewer, source, data, kind=kind, name=name, record=record, region=region, **style
        )

    uncertainty, impulses = stages.uncertainty, stages.impulses.astype(np.uint8)
    if source.rgb:
        uncertainty, impulses = uncertainty[..., :3].mean(axis=-1), impulses.max(axis=-1)
    plain: dict[str, Any] = {"gamma": 1.0, "rgb": False}
    red = {"colormap": "red", "contrast_limits": (0, 1), "blending": "additive", "visible": False}
    magma = {"colormap": "magma", "contrast_limits": (0, upper_limit(uncertainty, 99.5))}
    return [
        add("impulses", "impulses", impulses, **plain | red),
        add("uncertainty", "uncertainty", uncertainty, **plain | magma),
        add_removed(viewer, source, stages.residual, part, "removed"),
        add("view", "result", stages.image),
        add("fits", "fits", stages.fits, new_axis="sub-image"),
        add("sub-images", "sub-images", stages.subimages, new_axis="sub-image"),
        add("view", "raw", np.asarray(levels_of(source)[0][part])),
    ][::-1]

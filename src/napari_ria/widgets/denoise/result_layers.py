"""The layers that a run of Denoise adds: the result, and the stages that led to it."""

from dataclasses import replace
from typing import Any, get_args

import numpy as np

from ...arrays.layout import Layout
from ...files.calibration import camera_record
from ...files.recipes import record, settings_from_record, weights_of
from ...result import Result, Stages
from ...ria.sampling import sample_masks
from ...settings import AUTO, OPTIONS, Settings
from ...slices import Region
from ..layers import async_slicing
from ..layers.axes import axis_names, channel_axis_of, letters_of
from ..layers.composite import present, template_for
from ..layers.images import (
    StageKind,
    add_derived,
    derived_from,
    identity,
    provenance,
    remove_layers,
)
from ..layers.regions import unless_whole
from ..layers.versions import camera_of
from .regions import plane_in_view
from .work import Outcome, Request

#: The kinds of intermediate layer, in their order in the layer list. Two lie below the result.
STAGE_KINDS: tuple[StageKind, ...] = get_args(StageKind)

# Dim colours, such as blue, would hide the noise.
_COVERING: dict[str, Any] = {"colormap": "gray", "opacity": 1.0, "blending": "translucent_no_depth"}
# Limits are read from at most about this many values.
_SAMPLED_VALUES = 2**18
# The stages repeat the record of their result, but for these entries.
_OF_THE_RESULT = ("seconds", "region", "image_axes")
# How a name mentions an option, where its label and its value would not do.
_MENTIONS = {"tau": "τ {}", "fusion": "{} fusion", "exclude_impulses": "impulses fitted"}
_MENTIONS |= {"dtype": "{}", "stack_axis": "across {}", "channel_axis": "channels: {}"}


def layer_record(viewer: Any, request: Request, index: int, result: Result) -> dict[str, Any]:
    """Return how one layer's share of `result` was made, in terms of that layer's own axes."""
    source = request.layers[index]
    settings = replace(request.settings, noise=request.noise_of_layer(result.noise, index))
    made = record(settings, letters_of(source, viewer))
    if request.is_composite:
        made["denoised_with"] = [other.name for other in request.layers if other is not source]
    made |= camera_record(request.camera) | ({"noise_given": True} if request.noise[index] else {})
    return made | ({"mask": request.mask.record} if request.mask else {})


def add_result(
    viewer: Any, request: Request, index: int, outcome: Outcome, region: Region, visible: bool
) -> Any:
    """Add the result of one of the request's layers, in that layer's place in the picture."""
    source, check = request.layers[index], outcome.checks[index]
    levels = [request.of_layer(level, index) for level in outcome.levels]
    made = layer_record(viewer, request, index, outcome.result) | {"doubts": list(check.warnings)}
    like, part = template_for(viewer, source), unless_whole(source, request.in_layer(region))
    if outcome.seconds is None:
        async_slicing.begin(viewer)
    else:
        made["seconds"] = outcome.seconds / len(request.layers)
    layer = add_derived(
        viewer,
        source,
        levels if len(levels) > 1 else levels[0],
        kind="denoised",
        name=_name(viewer, request, index, part),
        record=made,
        region=part,
        like=like,
        visible=visible,
    )
    if check.noise.impulse_density:
        layer.contrast_limits = _limits(like, *outcome.extremes[index])
    if outcome.seconds is None:
        async_slicing.keep_for(viewer, layer)
    present(viewer, layer, source)
    return layer


def _name(viewer: Any, request: Request, index: int, part: Region | None) -> str:
    """Return a name that says how the run differs from one with the defaults."""
    source, settings = request.layers[index], replace(request.settings, noise=request.noise[index])
    names = axis_names(viewer, source)
    usual = Settings(method=settings.method, channel_axis=channel_axis_of(source))
    mentions = []
    for name, value in settings.keywords().items():
        if value == getattr(usual, name) or (name == "channel_axis" and source.rgb):
            continue
        if name == "noise":
            value = "given"
        elif name in ("channel_axis", "stack_axis"):
            value = "time and depth" if value == AUTO else "none" if value is None else names[value]
        elif isinstance(value, float):
            value = f"{float(f'{value:.4g}'):g}"
        mentions.append(_MENTIONS.get(name, f"{OPTIONS[name].label.lower()} {{}}").format(value))
    mentions += request.camera
    mentions += ["masked"] * (request.mask is not None) + ["part"] * (part is not None)
    # The layer list shows only the two ends of a long name, so what sets it apart comes last.
    earlier = " ".join(one.name for one in derived_from(viewer, source, "denoised"))
    shared = ("across", "channels", "masked", "part", *request.camera)
    mentions.sort(key=lambda one: (one not in earlier, not one.startswith(shared)))
    method = "" if settings.method == "patch" else f" {settings.method}"
    return f"{source.name} denoised{method}" + (f" ({', '.join(mentions)})" if mentions else "")


def _limits(source: Any, before: tuple[float, float], after: tuple[float, float]) -> list[float]:
    """Keep the source's limits, for a fair comparison, unless impulses had stretched them."""
    low, high = source.contrast_limits
    before, after = ((max(low, span[0]), min(high, span[1])) for span in (before, after))
    stretched = 0 < after[1] - after[0] < (before[1] - before[0]) / 2
    return list(after) if stretched else [low, high]


def stage_layers(viewer: Any, source: Any, result: Any) -> dict[str, Any]:
    """Return the intermediate layers that belong to `result`, by kind."""
    return {
        provenance(layer)["kind"]: layer
        for layer in derived_from(viewer, source, *STAGE_KINDS)
        if provenance(layer).get("result_id") == identity(result)
    }


def add_subimages(viewer: Any, request: Request) -> Any:
    """Show the sub-images of one layer's current plane, over all other layers."""
    source, settings, region = request.layers[0], request.settings, plane_in_view(viewer, request)
    layout, camera = Layout.choose(request.image, settings), camera_of(viewer)
    masks = sample_masks(
        layout.plane,
        partitions=settings.partitions,
        overlap=settings.overlap,
        seed=settings.seed,
        window=(region[layout.y], region[layout.x]),
    )
    spread = [slice(None) if axis in (layout.y, layout.x) else None for axis in range(len(region))]
    subimages = np.where(masks[(slice(None), *spread)], np.asarray(request.image.pixels[region]), 0)
    view = {"center": camera.center, "zoom": camera.zoom}
    layer = add_derived(
        viewer,
        source,
        subimages,
        kind="sub-images",
        name=f"{source.name} sub-images",
        region=unless_whole(source, region),
        new_axis="sub-image",
        **_COVERING,
    )
    camera.update(view)
    return layer


def add_stages(
    viewer: Any, request: Request, index: int, result: Any, stages: Stages, region: Region
) -> None:
    """Add hidden intermediate layers around `result`, in place of the source's earlier ones."""
    source, camera = request.layers[index], camera_of(viewer)
    view = {"center": camera.center, "zoom": camera.zoom}
    remove_layers(viewer, derived_from(viewer, source, *STAGE_KINDS))
    subimages, fits, residual, uncertainty, impulses, excluded = (
        request.of_layer(getattr(stages, kind.replace("-", "")), index) for kind in STAGE_KINDS
    )
    # Impulses would hide the rest of the residual, which is where lost structure shows.
    reach = _upper_limit(np.abs(residual[~(impulses | excluded)]))
    if source.rgb:
        residual, excluded = residual[..., :3], excluded[..., :3].max(axis=-1)
        uncertainty, impulses = uncertainty[..., :3].mean(axis=-1), impulses.max(axis=-1)
    stacked = {"new_axis": "sub-image", "contrast_limits": result.contrast_limits} | _COVERING
    plain = {"gamma": 1.0, "opacity": 1.0, "rgb": False, "blending": "translucent_no_depth"}
    parts: dict[StageKind, tuple[Any, dict[str, Any]]] = {
        "sub-images": (subimages, stacked),
        "fits": (fits, stacked),
        "residual": (
            residual,
            plain | {"rgb": source.rgb, "colormap": "gray", "contrast_limits": (-reach, reach)},
        ),
        "uncertainty": (
            uncertainty,
            plain | {"colormap": "magma", "contrast_limits": (0, _upper_limit(uncertainty))},
        ),
        "impulses": (
            impulses.astype(np.uint8),
            plain | {"colormap": "red", "contrast_limits": (0, 1), "blending": "additive"},
        ),
        "excluded": (
            excluded.astype(np.uint8),
            plain | {"colormap": "bop orange", "contrast_limits": (0, 1), "blending": "additive"},
        ),
    }
    made = {key: value for key, value in provenance(result).items() if key not in _OF_THE_RESULT}
    made["result_id"] = identity(result)
    # Whatever the fusion, the patch method's expected error comes from the network.
    error_weights = weights_of(replace(settings_from_record(made), fusion="learned"))
    for kind, (data, style) in parts.items():
        layer = add_derived(
            viewer,
            source,
            data,
            kind=kind,
            name=f"{source.name} {kind}",
            record=made | (error_weights if kind == "uncertainty" else {}),
            region=unless_whole(source, request.in_layer(region)),
            visible=False,
            **style,
        )
        if kind in STAGE_KINDS[:2]:
            viewer.layers.move(viewer.layers.index(layer), viewer.layers.index(result))
    # napari resets the view when the number of axes changes.
    camera.update(view)
    viewer.layers.selection.active = result


def _upper_limit(values: Any) -> float:
    """Return a positive limit that all but the largest half percent of `values` stay under."""
    values = values.ravel()[:: values.size // _SAMPLED_VALUES + 1]
    values = values[np.isfinite(values)]
    return float(np.percentile(values, 99.5) or values.max() or 1) if values.size else 1.0

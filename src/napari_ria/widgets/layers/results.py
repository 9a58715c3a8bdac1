"""The layers that a run of Denoise adds: the result, and the stages that led to it."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...api import Stages
from ...checks import is_lazy
from ...files.recipes import record, weights_of
from ...settings import OPTIONS, Settings
from ...slices import Region
from ..jobs.runs import Input, Outcome
from . import background_slicing
from .axes import axis_names, channel_axis_of, letters_of
from .composite import model_for, present
from .images import add_derived, derived_from, identity, provenance, remove_layers
from .regions import unless_whole
from .versions import camera_of

#: The kinds of intermediate layer, in their order in the layer list, on either side of the result.
BEFORE_RESULT = ("sub-images", "fits")
AFTER_RESULT = ("residual", "uncertainty", "impulses", "excluded")

# Limits are read from at most about this many values.
_SAMPLED_VALUES = 2**18
# How a name mentions an option, where its label and its value would not do.
_MENTIONS = {"tau": "τ {}", "fusion": "{} fusion", "exclude_impulses": "impulses fitted"}
_MENTIONS |= {"dtype": "{}", "stack_axis": "along {}", "channel_axis": "channels: {}"}


def add_result(
    viewer: Any, source: Any, given: Input, outcome: Outcome, region: Region, visible: bool
) -> Any:
    """Add the denoised layer, in the place of `source` in the picture."""
    lazy = isinstance(outcome.data, list) or is_lazy(outcome.data)
    if lazy:
        background_slicing.begin()
    made = record(outcome.settings, letters_of(source, viewer)) | given.mask_record
    made["doubts"] = list(outcome.findings.doubts)
    like, part = model_for(viewer, source), unless_whole(source, region)
    layer = add_derived(
        viewer,
        source,
        outcome.data,
        kind="denoised",
        name=_name(viewer, source, given, part),
        record=made | ({} if outcome.seconds is None else {"seconds": outcome.seconds}),
        region=part,
        like=like,
        visible=visible,
    )
    noise = outcome.settings.noise
    if noise is not None and noise.impulse_density:
        layer.contrast_limits = _limits(like, *outcome.spans)
    if lazy:
        background_slicing.keep_for(viewer, layer)
    present(viewer, layer, source)
    return layer


def _name(viewer: Any, source: Any, given: Input, part: Region | None) -> str:
    """Return a name that says how the run differs from one with the defaults."""
    settings, names = given.settings, axis_names(viewer, source)
    usual = Settings(method=settings.method, channel_axis=channel_axis_of(source))
    mentions = []
    for name, value in settings.keywords().items():
        if value == getattr(usual, name) or (name == "channel_axis" and source.rgb):
            continue
        if name == "noise":
            value = "given"
        elif name in ("channel_axis", "stack_axis"):
            value = "none" if value is None else names[value]
        elif isinstance(value, float):
            value = f"{float(f'{value:.4g}'):g}"
        mentions.append(_MENTIONS.get(name, f"{OPTIONS[name].label.lower()} {{}}").format(value))
    mentions += ["masked"] * (given.mask is not None) + ["part"] * (part is not None)
    method = "" if settings.method == "patch" else f" {settings.method}"
    return f"{source.name} denoised{method}" + (f" ({', '.join(mentions)})" if mentions else "")


def _limits(source: Any, before: tuple[float, float], after: tuple[float, float]) -> list[float]:
    """Keep the source's limits, for a fair comparison, unless impulses had stretched them."""
    low, high = source.contrast_limits
    before, after = ((max(low, span[0]), min(high, span[1])) for span in (before, after))
    stretched = 0 < after[1] - after[0] < (before[1] - before[0]) / 2
    return list(after) if stretched else [low, high]


def stages_of(viewer: Any, source: Any, result: Any) -> dict[str, Any]:
    """Return the intermediate layers that belong to `result`, by kind."""
    return {
        provenance(layer)["kind"]: layer
        for layer in derived_from(viewer, source, *BEFORE_RESULT, *AFTER_RESULT)
        if provenance(layer).get("result_id") == identity(result)
    }


def add_stages(
    viewer: Any, source: Any, result: Any, stages: Stages, settings: Settings, region: Region
) -> None:
    """Add hidden intermediate layers around `result`, in place of the source's earlier ones."""
    camera = camera_of(viewer)
    view = {"center": camera.center, "zoom": camera.zoom}
    remove_layers(viewer, derived_from(viewer, source, *BEFORE_RESULT, *AFTER_RESULT))
    residual, uncertainty, impulses = stages.residual, stages.uncertainty, stages.impulses
    excluded = stages.excluded
    if source.rgb:
        residual, excluded = residual[..., :3], excluded[..., :3].max(axis=-1)
        uncertainty, impulses = uncertainty[..., :3].mean(axis=-1), impulses.max(axis=-1)
    # Impulses would hide the rest of the residual, which is where lost structure shows.
    reach = _upper_limit(np.abs(stages.residual[~(stages.impulses | stages.excluded)]))
    stacked = {"new_axis": "sub-image", "contrast_limits": result.contrast_limits}
    plain = {"gamma": 1.0, "opacity": 1.0, "rgb": False, "blending": "translucent_no_depth"}
    parts: dict[str, tuple[Any, dict[str, Any]]] = {
        "sub-images": (stages.subimages, stacked),
        "fits": (stages.fits, stacked),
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
    made = record(settings) | {"result_id": identity(result)}
    made |= {key: value for key, value in provenance(result).items() if key in ("mask", "doubts")}
    # Whatever the fusion, the patch method's expected error comes from the network.
    error_weights = weights_of(replace(settings, fusion="learned"))
    for kind, (data, style) in parts.items():
        layer = add_derived(
            viewer,
            source,
            data,
            kind=kind,
            name=f"{source.name} {kind}",
            record=made | (error_weights if kind == "uncertainty" else {}),
            region=unless_whole(source, region),
            visible=False,
            **style,
        )
        if kind in BEFORE_RESULT:
            viewer.layers.move(viewer.layers.index(layer), viewer.layers.index(result))
    # napari resets the view when the number of axes changes.
    camera.update(view)
    viewer.layers.selection.active = result


def _upper_limit(values: Any) -> float:
    """Return a positive limit that all but the largest half percent of `values` stay under."""
    values = values.ravel()[:: values.size // _SAMPLED_VALUES + 1]
    values = values[np.isfinite(values)]
    return float(np.percentile(values, 99.5) or values.max() or 1) if values.size else 1.0

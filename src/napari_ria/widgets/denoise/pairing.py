"""Finding the input of a result layer, and the results of its other channels."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ...files.calibration import ROLES
from ...slices import middle, shape_of, within
from ..layers.axes import channel_number_of
from ..layers.composite import group_channels
from ..layers.images import (
    ORIGIN_KEY,
    full_data,
    identity,
    image_layers,
    is_raw,
    kind_of,
    levels_of,
    provenance,
    region_of,
    source_of,
    unwrapped,
)
from ..layers.regions import whole
from ..storage.overwrite import origins
from .state import DenoiseState

# A result is compared with a layer over this many pixels across.
_SIDE = 256
# Its input rises with it at a slope of at least 1, less this much and these many standard errors,
# which neighbouring pixels do not lessen as independent ones would.
_SLACK, _ERRORS = 0.6, 20

_compared: WeakKeyDictionary[Any, dict[str, float]] = WeakKeyDictionary()


def results_in(viewer: Any) -> list[Any]:
    """Return the results that know their settings, topmost first."""
    layers = image_layers(viewer)
    return [one for one in layers if kind_of(one) == "denoised" and "settings" in provenance(one)]


def current_result(state: DenoiseState) -> Any:
    """Return the selected result, or else the chosen image's latest; None if there is neither."""
    results, active = results_in(state.viewer), unwrapped(state.viewer.layers.selection.active)
    # A result that was chosen as the image is an input, once it has a result of its own.
    if active in results and active is not state.layer:
        return active
    own = (one for one in results if state.layer is not None and raw_of(state, one) is state.layer)
    return next(own, state.layer if state.layer in results else None)


def with_its_channels(state: DenoiseState, result: Any) -> list[Any]:
    """Return `result` and the others of its run, or else of its file's scene, in their order."""
    results = results_in(state.viewer)[::-1]
    if run := state.runs.get(identity(result)):
        others = [one for one in results if state.runs.get(identity(one)) is run]
        return sorted(others, key=lambda one: run.sources.index(provenance(one)["source_id"]))
    opened = [one for one in results if "source_id" not in provenance(one)]
    groups = [] if channel_number_of(result) is None else group_channels(state.viewer, opened)
    return next((group for group in groups if result in group), [result])


def raw_of(state: DenoiseState, result: Any) -> Any:
    """Return the input of a result, or None.

    One from a file knows only its input's name, which other wells of a plate may have too. So the
    pixels decide among the layers of that name, and the chosen image if no file names that.
    """
    if "source_id" in provenance(result):
        return source_of(state.viewer, result)
    name, own = provenance(result).get("source"), result.metadata.get(ORIGIN_KEY, {})
    distances = {}
    for layer in image_layers(state.viewer):
        origin = layer.metadata.get(ORIGIN_KEY, {})
        is_same_part = all(origin.get(key) == own.get(key) for key in ("scene", "channel"))
        is_its_file = is_same_part and name in [path.name for path in origins(layer.metadata)]
        is_named = layer.name == name or is_its_file
        is_chosen = layer is state.layer and not origins(layer.metadata)
        if (is_named or is_chosen) and is_raw(layer):
            known = _compared.setdefault(result, {})
            if identity(layer) not in known:
                known[identity(layer)] = _distance(result, layer)
            if known[identity(layer)] < np.inf:
                distances[layer] = not is_named, known[identity(layer)]
    return min(distances, key=distances.__getitem__, default=None)


def _distance(result: Any, layer: Any) -> float:
    """Return the size of the residual in a sample; infinite if the two show different things."""
    region = region_of(result) or whole(layer)
    if full_data(result).shape != shape_of(region) or full_data(layer).ndim != len(region):
        return np.inf
    plane = layer.ndim - 2, layer.ndim - 1
    box = tuple(middle(part, _SIDE if axis in plane else 1) for axis, part in enumerate(region))
    raw, denoised = levels_of(layer)[0][box], levels_of(result)[0][within(box, region)]
    if raw.shape != denoised.shape:
        return np.inf
    raw, denoised = np.asarray(raw, float), np.asarray(denoised, float)
    # Salt, pepper and marks for no data lie at the ends.
    known = np.isfinite(raw) & np.isfinite(denoised)
    known &= (raw > raw[known].min(initial=np.inf)) & (raw < raw[known].max(initial=-np.inf))
    if not known.any():
        return 0.0
    residual, picture = raw[known] - denoised[known], denoised[known] - denoised[known].mean()
    norm = np.linalg.norm(picture)
    allowed = _SLACK * norm**2 + _ERRORS * residual.std() * norm
    # A calibration changes the picture on purpose.
    is_corrected = any(role in provenance(result) for role in ROLES)
    is_own = is_corrected or residual @ picture >= -allowed
    return float(abs(residual).mean()) if is_own else np.inf

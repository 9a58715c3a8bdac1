"""From a file's record to those of its layers, and from theirs to one that is a recipe."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ...files.calibration import AIDS
from ...files.recipes import record, settings_for_axes, settings_from_record, versions, warnings_in
from ...image import Image
from ...noise.model import NoiseModel
from ...settings import AUTO
from .entries import Entry

# These are about a file or a batch as a whole.
_FILE_KEYS = (
    *("images", "layers", "requests", "batch", "evidence"),
    *("axes", "file_axes", "match_along"),
)
_SETTINGS_KEYS = ("settings", "noise", "image_axes")


def storable(made: Mapping[str, Any]) -> dict[str, Any] | None:
    """Return a layer's record as a file keeps it."""
    # An id ties a layer to others in its viewer, and means nothing in a file.
    kept = {str(key): value for key, value in made.items() if str(key).split("_")[-1] != "id"}
    if kept.get("kind") == "preview":
        # A layer of this kind is left out of every widget's choices.
        kept["kind"] = "denoised"
    return json.loads(json.dumps(kept, default=_plain)) or None


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def record_from_file(stored: Mapping[str, Any], image: Image, entry: Entry) -> dict[str, Any]:
    """Return the part of the command's record that is true of one layer.

    Raises ValueError if the record cannot be read.
    """
    several = stored.get("images")
    own = (
        several[entry.image] if isinstance(several, list) and entry.image < len(several) else stored
    )
    if not isinstance(own, Mapping):
        raise ValueError(f"it has no entry for image {entry.image}")
    made = {key: value for key, value in own.items() if key not in (*_FILE_KEYS, "source")}
    if isinstance(source := stored.get("source"), Mapping):
        made["source"] = str(source.get("name"))
    if any("noise" in one for one in stored.get("requests", ()) if isinstance(one, Mapping)):
        made["noise_given"] = True
    if "settings" not in own:
        return made | ({"kind": "noisy"} if "add_noise" in own else {})

    # With --axes the names are the user's, and only the numbers hold for the file.
    settings = settings_from_record(own) if "axes" in own else settings_for_axes(own, image.axes)
    split, axes = entry.axes_in(image)
    channel, stack = (
        axis % len(image.shape) if isinstance(axis, int) else None
        for axis in (settings.channel_axis, settings.stack_axis)
    )
    if split is not None and channel == split:
        others = (at for at in range(image.shape[split]) if at != entry.channel)
        made["denoised_with"] = [f"channel {at}" for at in others]
    noise = settings.noise
    if noise is not None and noise.channels and channel not in {*axes} - {None}:
        index = (entry.channel or 0) if channel == split else 0
        noise = noise.channel(index) if index < len(noise.channels) else None
    channel, stack = (
        axes.index(axis) if axis is not None and axis in axes else None for axis in (channel, stack)
    )
    across = AUTO if settings.stack_axis == AUTO else stack
    renumbered = record(
        replace(settings, channel_axis=channel, stack_axis=across, noise=noise), entry.axes
    )
    return _with_settings(made, renumbered) | {"kind": "denoised"}


def _with_settings(base: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    """Return `base` with the settings of `new`; the versions and weights stay those that ran."""
    kept = {key: value for key, value in base.items() if key not in _SETTINGS_KEYS}
    return kept | {key: new[key] for key in _SETTINGS_KEYS if key in new}


def file_record(entries: Sequence[Entry]) -> tuple[dict[str, Any], list[str]]:
    """Return the record of a file of these layers, and remarks on it.

    It is a recipe if all results among the layers were made alike.
    """
    listed = {
        "layers": [e.model_dump(mode="json", exclude_none=True, by_alias=True) for e in entries]
    }
    made = [entry for entry in entries if "settings" in (entry.record or {})]
    # The stages of a run repeat the record of its result.
    results = [entry for entry in made if (entry.record or {}).get("kind") == "denoised"] or made
    results.sort(key=lambda entry: (entry.image, entry.channel or 0))
    if not results:
        return versions() | listed, []
    try:
        return _recipe(results) | listed, []
    except ValueError as error:
        remark = f"it cannot serve as a recipe, since {error}; each layer keeps its own record"
        return versions() | listed, [remark]


def _recipe(results: Sequence[Entry]) -> dict[str, Any]:
    records = [entry.record or {} for entry in results]
    every = [settings_from_record(made) for made in records]
    requests = [
        (replace(settings, noise=None), entry.axes, *map(made.get, AIDS))
        for settings, entry, made in zip(every, results, records, strict=True)
    ]
    if any(request != requests[0] for request in requests):
        raise ValueError("its layers were denoised with different settings")
    settings, axes = every[0], results[0].axes
    if len(results) > 1:
        settings = replace(settings, noise=None)
    if len(results) > 1 and _are_channels(results) and settings.channel_axis is None:
        models = [one.noise for one in every if one.noise and not one.noise.channels]
        stack = settings.stack_axis
        settings = replace(
            settings,
            channel_axis=len(axes) - 2,
            stack_axis=stack % len(axes) if isinstance(stack, int) else stack,
            noise=NoiseModel.of_channels(models) if len(models) == len(results) else None,
        )
        axes = f"{axes[:-2]}C{axes[-2:]}"
    shared = {
        key: made[key]
        for made in records
        for key in ("package_version", "weights", *AIDS)
        if key in made
    }
    warnings = [
        f"{entry.name}: {warning}" if len(results) > 1 else warning
        for entry, made in zip(results, records, strict=True)
        for warning in warnings_in(made)
    ]
    checked = {"doubts": warnings} if all("doubts" in made for made in records) else {}
    return _with_settings(versions() | shared, record(settings, axes)) | checked


def _are_channels(results: Sequence[Entry]) -> bool:
    """Tell whether the layers are channels of one image, and no channel is there twice."""
    sources = [entry.source_channel for entry in results if entry.source_channel is not None]
    return len({entry.image for entry in results}) == 1 and len(set(sources)) == len(sources)

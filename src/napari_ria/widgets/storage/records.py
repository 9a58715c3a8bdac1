"""From a file's record to those of its layers, and from theirs to one that is a recipe."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace

from ...files.formats.contents import Plain
from ...files.record import Record
from ...image import Image
from ...noise.diagnostics.messages import Finding
from ...noise.model import NoiseModel
from ...settings import AUTO, Axis
from .entries import Entry

# These are about a file or a batch as a whole.
_FILE_KEYS = ("images", "layers", "requests", "batch", "axes", "file_axes")


def storable(made: Mapping[str, object]) -> Plain | None:
    """Return a layer's record as a file keeps it."""
    # An id ties a layer to others in its viewer, and means nothing in a file.
    kept = {str(key): value for key, value in made.items() if str(key).split("_")[-1] != "id"}
    if kept.get("kind") == "preview":
        # A layer of this kind is left out of every widget's choices.
        kept["kind"] = "denoised"
    return json.loads(json.dumps(kept, default=_plain)) or None


def _plain(value: object) -> object:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def layer_record(stored: Record, image: Image, entry: Entry) -> Plain:
    """Return all of a file's record that is true of one layer; raise ValueError if none is."""
    if entry.image >= len(stored.of_each_image):
        raise ValueError(f"it has no entry for image {entry.image}")
    own = stored.of_each_image[entry.image]
    is_given = own.noise_given or any(request.noise for request in stored.requests or ())
    own = own.replace(source=stored.source or own.source, noise_given=is_given or None)
    if own.settings is not None:
        own = _for_layer(own, image, entry).replace(kind=own.kind or "denoised")
    elif own.add_noise is not None:
        own = own.replace(kind="noisy")
    return {key: value for key, value in own.to_dict().items() if key not in _FILE_KEYS}


def _for_layer(record: Record, image: Image, entry: Entry) -> Record:
    """Return a result's record with the axes of a layer, and only that layer's channel."""
    # With --axes the letters are the user's, and only their places hold for the file.
    letters = record.file_axes or (None if record.axes else record.image_axes) or image.axes
    settings = record.replace(image_axes=letters).settings_for(image.axes)
    split, axes = entry.axes_in(image)

    def in_layer(axis: Axis | None) -> Axis | None:
        if axis in (None, AUTO):
            return axis
        number = image.axis(axis) if isinstance(axis, str) else axis
        return axes.index(number) if number is not None and number in axes else None

    channel, stack = in_layer(settings.channel_axis), in_layer(settings.stack_axis)
    if settings.channel_axis is not None and channel is None:
        at, noise, evidence = entry.channel or 0, settings.noise, record.evidence
        if noise is not None and noise.channels:
            settings = replace(
                settings, noise=noise.channel(at) if at < len(noise.channels) else None
            )
        others = [n for n in range(1 if split is None else image.shape[split]) if n != at]
        record = record.replace(
            denoised_with=[f"channel {n}" for n in others] or None,
            evidence=evidence
            and evidence.model_copy(update={"channels": evidence.channels[at : at + 1]}),
            findings=record.findings
            and [Finding(one.message) for one in record.findings if one.concerns(at)],
        )
    settings = replace(settings, channel_axis=channel, stack_axis=stack)
    return record.replace(settings=settings, image_axes=entry.axes)


def file_record(entries: Sequence[Entry], remarks: list[str]) -> Plain:
    """Return the record of a file of these layers: a recipe, if its results were made alike."""
    made = [entry for entry in entries if "settings" in (entry.record or {})]
    # The stages of a run repeat the record of its result.
    results = [entry for entry in made if (entry.record or {}).get("kind") == "denoised"] or made
    results.sort(key=lambda entry: (entry.image, entry.channel or 0))
    try:
        record = _recipe(results) if results else Record()
    except ValueError as error:
        record = Record()
        remarks.append(
            f"it cannot serve as a recipe, since {error}; each layer keeps its own record"
        )
    listed = [entry.model_dump(mode="json", exclude_none=True, by_alias=True) for entry in entries]
    return record.to_dict() | {"layers": listed}


def _recipe(results: Sequence[Entry]) -> Record:
    records = [Record.from_dict(entry.record) for entry in results]
    every = [one.settings_for(entry.axes) for one, entry in zip(records, results, strict=True)]
    settings, axes, first = replace(every[0], noise=None), results[0].axes, records[0]
    if any(
        (replace(own, noise=None), entry.axes, record.aids) != (settings, axes, first.aids)
        for own, entry, record in zip(every, results, records, strict=True)
    ):
        raise ValueError("its layers were denoised with different settings")
    stated = first.file_axes
    if len(results) == 1:
        settings = every[0]
    elif _are_channels(results) and settings.channel_axis is None:
        models = [one.noise for one in every if one.noise and not one.noise.channels]
        noise = NoiseModel.of_channels(models) if len(models) == len(results) else None
        settings = replace(settings, channel_axis="C", noise=noise)
        axes, stated = f"{axes[:-2]}C{axes[-2:]}", stated and f"{stated[:-2]}C{stated[-2:]}"
    findings = [
        Finding(f"{entry.name}: {warning}" if len(results) > 1 else warning)
        for entry, record in zip(results, records, strict=True)
        for warning in record.warnings
    ]
    recipe = Record.of_settings(settings, axes).correcting(stated)
    return recipe.replace(
        package_version=first.package_version,
        weights=first.weights,
        findings=findings if all(record.findings is not None for record in records) else None,
        **first.aids,
    )


def _are_channels(results: Sequence[Entry]) -> bool:
    """Tell whether the layers are channels of one image, and no channel is there twice."""
    sources = [entry.source_channel for entry in results if entry.source_channel is not None]
    return len({entry.image for entry in results}) == 1 and len(set(sources)) == len(sources)

"""The metadata of an OME-Zarr image, which its specification calls NGFF."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import PurePath
from typing import Any, cast

import numpy as np
from yaozarrs import v05

from ...image.metadata import Channel, Metadata, Quantity
from . import metadata_fields as fields

_LETTERS = {"time": "T", "channel": "C"}
_USUAL_TYPES = {"t": "time", "c": "channel", "z": "space", "y": "space", "x": "space"}


def parse_multiscale(entry: Any, version: Any) -> Any:
    """Return the checked description of a pyramid, in the terms of version 0.5."""
    if isinstance(entry, dict):
        version = str(version or entry.get("version", ""))
        if "coordinateSystems" in entry or (version in ("0.1", "0.2") and "axes" not in entry):
            raise ValueError(
                f"it is OME-Zarr {version or '0.6'}, and only versions 0.3 to 0.5 are read; "
                "save it as 0.4 or 0.5"
            )
    with suppress(AttributeError, KeyError, TypeError):
        # Version 0.3 has only the axes' names and no scale, and later an axis may omit its type.
        named = [{"name": axis} if isinstance(axis, str) else axis for axis in entry["axes"]]
        # Units are left to `describe`, since an unusual one needs no warning.
        axes = [
            {"name": one["name"], "type": one.get("type") or _USUAL_TYPES.get(one["name"].lower())}
            for one in named
        ]
        unscaled = {"coordinateTransformations": [{"type": "scale", "scale": [1] * len(axes)}]}
        entry = entry | {"axes": axes, "datasets": [unscaled | one for one in entry["datasets"]]}
    try:
        return v05.Multiscale.model_validate(entry)
    except ValueError as error:
        # Pydantic's own text runs to a paragraph for each fault.
        fault = cast(Any, error).errors()[0]
        raise ValueError(
            "its metadata are not those of OME-Zarr 0.3 to 0.5 "
            f"({'.'.join(map(str, ('multiscales', *fault['loc'])))}: {fault['msg']})"
        ) from None


def letters(axes: Sequence[Any]) -> str:
    """Return a letter for each of the axes that `parse_multiscale` found."""
    space = list("ZYX"[-sum(axis.type == "space" for axis in axes) :])
    if sorted(names := [a.name.upper() for a in axes if a.type == "space"]) == sorted(space):
        space = names
    return "".join(
        space.pop(0) if axis.type == "space" else _LETTERS.get(axis.type, "Q") for axis in axes
    )


def describe(entry: Mapping[str, Any], omero: Any, axes: str, place: PurePath) -> Metadata:
    """Describe the image of a checked `entry`, in the group at `place` below the root."""
    scale, shift, is_placed = np.ones(len(axes)), np.zeros(len(axes)), False
    # Those of the whole pyramid apply after those of its first level.
    for holder in (entry["datasets"][0], entry):
        for change in holder.get("coordinateTransformations") or ():
            if np.shape(change.get("scale")) == scale.shape:
                factors = np.array(change["scale"], float)
                scale, shift = scale * factors, shift * factors
            elif np.shape(change.get("translation")) == shift.shape:
                shift, is_placed = shift + np.array(change["translation"], float), True
    units = [axis.get("unit") if isinstance(axis, dict) else None for axis in entry["axes"]]

    def stated(values: Any, plain: float) -> dict[str, Quantity]:
        """A number whose axis has no unit is kept without one, unless it says nothing."""
        found = (
            (axis, fields.quantity(axis, value, unit) or Quantity(value, ""))
            for axis, value, unit in zip(axes, values.tolist(), units, strict=True)
            if axis in "TZYX" and np.isfinite(value)
        )
        return {axis: one for axis, one in found if one != (plain, "")}

    omero = omero if isinstance(omero, dict) else {}
    channels = omero.get("channels")
    return Metadata(
        _name(fields.label(entry.get("name")) or fields.label(omero.get("name")), place),
        {axis: step for axis, step in stated(scale, 1).items() if step.value > 0},
        stated(shift, 0) if is_placed else {},
        tuple(map(_channel, channels)) if isinstance(channels, list) else (),
    )


def _name(own: str | None, place: PurePath) -> str | None:
    # Some writers name an image by its path.
    own = None if own and own.strip("/") in ("", place.as_posix()) else own
    if not place.parts:
        return own
    if well := re.fullmatch(r"([A-Za-z]+)/(\d+)/([^/]+)", place.as_posix()):
        where = "well {}{}, field {}".format(*well.groups())
        return f"{where} ({own})" if own else where
    return own or (None if place.as_posix().isdigit() else place.as_posix())


def _channel(values: Any) -> Channel:
    if not isinstance(values, dict):
        return Channel()
    colour = re.fullmatch(r"#?([0-9a-fA-F]{6})", str(values.get("color")))
    window = values.get("window")
    return Channel(
        fields.label(values.get("label")),
        fields.packed_colour(int(colour[1], 16)) if colour else None,
        None,
        fields.limits(window.get("start"), window.get("end")) if isinstance(window, dict) else None,
    )

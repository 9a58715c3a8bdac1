"""What ImageJ's description and private tags say about an image."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from tifffile import RESUNIT

from ....image.metadata import Channel, Metadata, Quantity
from .. import metadata_fields as fields
from ..directories import RESOLUTION_UNIT
from . import tags


def describe(page: Any, values: Mapping[str, Any], axes: str, shape: Sequence[int]) -> Metadata:
    """Describe an image by its first page and tifffile's `imagej_metadata`."""
    plain = tags.describe(page)
    steps = _steps(page, values, plain)
    # The origin is the index of the pixel that lies at 0.
    position = {
        axis: Quantity(-origin * step.value, step.unit)
        for axis, step in steps.items()
        if (origin := fields.number(values.get(f"{axis.lower()}origin")))
    }
    count = shape[axes.index("C")] if "C" in axes else 1
    tables, ranges = _listed(values.get("LUTs")), _listed(values.get("Ranges"))
    if count == 1 and not ranges:
        ranges = [values.get("min"), values.get("max")]
    channels = []
    for index, name in enumerate(_names(_listed(values.get("Labels")), axes, shape, count)):
        channel = plain.channels[0] if count == 1 else Channel()
        if index < len(tables) and np.shape(tables[index]) == (3, 256):
            channel = fields.channel_from_table(tables[index].T)
        pair = ranges[2 * index : 2 * index + 2]
        channels.append(
            replace(channel, name=name, limits=fields.limits(*pair) if len(pair) == 2 else None)
        )
    return Metadata(plain.name, steps, position, tuple(channels))


def _steps(page: Any, values: Mapping[str, Any], plain: Metadata) -> dict[str, Quantity]:
    def unit(key: str) -> str:
        # ImageJ writes what is not ASCII as Java does, with \u and four digits.
        text = str(values.get(key, values.get("unit", "")))
        return re.sub(r"\\u([0-9a-fA-F]{4})", lambda match: chr(int(match[1], 16)), text)

    resolution = tags.resolution(page)
    plane = fields.steps(
        {
            axis: (1 / count, unit(key))
            for axis, key, value in zip("XY", ("unit", "yunit"), resolution, strict=True)
            if (count := fields.number(value))
        }
    )
    units = {step.unit for step in plane.values()}
    in_centimetres = page.tags.valueof(RESOLUTION_UNIT) == RESUNIT.CENTIMETER
    if "unit" not in values or (in_centimetres and unit("unit") == "um"):
        # The second is how Micro-Manager writes it, and ImageJ then goes by the tags.
        plane = dict(plain.steps)
    elif units in ({"in"}, {"cm"}):
        # ImageJ takes over a screen's resolution from the file that it opened.
        plane = fields.pixel_size(resolution, fields.INCH if "in" in units else fields.CENTIMETRE)
    # ImageJ leaves out a spacing of exactly 1, and takes it so in a calibrated stack.
    depth = fields.number(values.get("spacing", 1 if plane and not in_centimetres else 0)) or 0
    return plane | fields.steps(
        {
            "Z": (abs(depth), unit("zunit")),
            "T": (values.get("finterval"), unit("tunit") if "tunit" in values else "s"),
        }
    )


def _names(labels: list[Any], axes: str, shape: Sequence[int], count: int) -> list[str | None]:
    """Return the planes' labels as the channels' names, if that is what they are."""
    planes = [n for axis, n in zip(axes, shape, strict=True) if axis not in "YXS"]
    if count > 1 and len(labels) == math.prod(planes):
        titles = np.array([str(text).partition("\n")[0].strip() for text in labels], object)
        rows = np.moveaxis(titles.reshape(planes), axes.index("C"), 0).reshape(count, -1)
        names = rows[:, 0].tolist()
        # Bio-Formats labels each plane with its indices, such as "c:1/3 - file".
        is_index = any(re.match(r"c:\d+", name) for name in names)
        if (rows == rows[:, :1]).all() and len(set(names)) == count and not is_index:
            return list(map(fields.label, names))
    return [None] * count


def _listed(value: Any) -> list[Any]:
    """Return a list, which tifffile unwraps if it has one item."""
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]

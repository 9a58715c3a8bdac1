"""The description and tags of an ImageJ file."""

import math
import re

import numpy as np
import tifffile

from ....image import Image
from ..contents import DENOISED, Plain


def can_hold(image: Image) -> bool:
    """Tell whether ImageJ has the type and the order of axes of an image."""
    if not re.fullmatch("(T?Z?C?|Q)YXS?", image.axes):
        return False
    if "S" in image.axes:
        return image.dtype.name == "uint8" and image.shape[-1] == 3
    return image.dtype.name in ("uint8", "uint16", "int16", "float32")


def options(image: Image) -> tuple[Plain, str]:
    """Return tifffile's options for the pages, and the description that replaces its own."""
    metadata, axes = image.metadata, image.axes.replace("Q", "Z")
    steps = {axis: step for axis, step in metadata.steps.items() if step.unit}
    # ImageJ reads what is not ASCII as Java does, from \u and four digits.
    units = {a: step.unit.replace("µ", "u").replace("Å", r"\u00C5") for a, step in steps.items()}
    values: Plain = {}
    pages: Plain = {}
    if "X" in steps and "Y" in steps:
        pages["resolution"] = [1 / steps[axis].value for axis in "XY"]
        # Without a spacing, ImageJ would take one of 1.
        values |= {"unit": units["X"]} | ({"spacing": 0} if "Z" in axes else {})
    for axis, key in (("Y", None), ("Z", "spacing"), ("T", "finterval")):
        if axis in steps and key:
            values[key] = steps[axis].value
        if axis in steps and units[axis] != ("s" if axis == "T" else values.get("unit")):
            values[f"{axis.lower()}unit"] = units[axis]
    for axis, start in metadata.position.items():
        if axis in "ZYX" and axis in steps and start.unit:
            values[f"{axis.lower()}origin"] = -start.to(steps[axis].unit) / steps[axis].value

    channels, mark = metadata.channels, metadata.description
    tags: Plain = {"Info": mark} if mark else {}
    tables = [table.T for channel in channels if (table := channel.colours()) is not None]
    limits = [end for channel in channels for end in channel.limits or ()]
    if "C" not in axes:
        values |= dict(zip(("min", "max"), limits, strict=False))
        if tables and "S" not in axes:
            pages["colormap"] = tables[0].astype(np.uint16) * 257
    else:
        count = image.shape[axes.index("C")]
        values["mode"] = "composite"
        tags |= {"LUTs": tables} if len(tables) == count else {}
        tags |= {"Ranges": tuple(limits)} if len(limits) == 2 * count else {}
        if any(names := [channel.name or "" for channel in channels]):
            tags["Labels"] = names * math.prod(image.shape[: axes.index("C")])
    values |= {"denoised": mark} if mark == DENOISED else {}
    text = tifffile.imagej_description(image.shape, axes, rgb="S" in axes, **values)
    if "Q" in image.axes:
        text = re.sub(r"(?m)^(slices|hyperstack)=.*\n", "", text)
    return pages | {"metadata": {"axes": axes, **tags}}, text

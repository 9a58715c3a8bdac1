"""Reading OME-XML, what it says of each image, and what floats change in it."""

import math
import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import tifffile

from ....image.metadata import Channel, Metadata
from .. import metadata_fields as fields
from ..base import PLANE_LIMIT, check_streamed, damaged

#: Bytes in a companion file, which can only be parsed whole.
XML_BYTE_LIMIT = 2**28
#: Planes in all the images of one description.
TOTAL_PLANE_LIMIT = 16 * PLANE_LIMIT

_OME_TYPES = {4: b"float", 8: b"double"}


def parse(xml: str | bytes) -> Element:
    """Return the root of OME-XML whose images are within the limits."""
    try:
        root = ElementTree.fromstring(xml)
    except ElementTree.ParseError as error:
        raise damaged(f"its OME description is no valid XML: {error}") from None
    # tifffile makes a list with an entry for each plane that the description claims.
    total = 0
    for pixels in root.iterfind("{*}Image/{*}Pixels"):
        sizes = {axis: int(pixels.get(f"Size{axis}", 1)) for axis in "XYZCT"}
        listed = sum(
            max(int(block.get("PlaneCount", block.get("NumPlanes", 1))), 0)
            for block in pixels.iterfind("{*}TiffData")
        )
        planes = max(math.prod(sizes[axis] for axis in "ZCT"), listed)
        check_streamed(list(sizes.values()), planes)
        total += planes
    if total > TOTAL_PLANE_LIMIT:
        raise ValueError(
            f"its header claims {total:,} planes in all, over the limit of {TOTAL_PLANE_LIMIT:,}; "
            "if that is true, split it into several sets"
        )
    return root


def read_xml(path: Path) -> bytes:
    """Return the text of a companion file, or of the TIFF that describes its whole set."""
    with path.open("rb") as file:
        if file.read(2) in (b"II", b"MM"):
            text = tifffile.tiffcomment(path) or b""
            return text.encode() if isinstance(text, str) else text
    if (size := path.stat().st_size) > XML_BYTE_LIMIT:
        raise ValueError(f"it holds {size:,} bytes of XML, over the limit of {XML_BYTE_LIMIT:,}")
    return path.read_bytes()


def retyped_ome(xml: bytes, dtype: np.dtype[Any]) -> bytes:
    """Return OME-XML in which every image has floats of this `dtype`, bar those of one bit."""

    def retype(match: re.Match[bytes]) -> bytes:
        element = match[0]
        if re.search(rb"""Type\s*=\s*["']bit["']""", element):
            return element
        for name, value in (
            (rb"(?:Pixel)?Type", _OME_TYPES[dtype.itemsize]),
            (rb"SignificantBits", b"%d" % (8 * dtype.itemsize)),
        ):
            element = re.sub(rb"""(\s%s\s*=\s*["'])[^"']*""" % name, rb"\g<1>" + value, element)
        return element

    return re.sub(rb"<(?:\w+:)?Pixels\s[^>]*>", retype, xml)


def marked_ome(xml: bytes, mark: str) -> bytes:
    """Return OME-XML in which each image's description ends with `mark`."""

    def add(match: re.Match[bytes]) -> bytes:
        head, prefix, text = match[1], match[2] or b"", match[3] or b""
        text += b"\n" * bool(text) + mark.encode()
        return b"%s<%sDescription>%s</%sDescription>" % (head, prefix, text, prefix)

    # The schema has these elements before the description.
    earlier = rb"\s*<(?:\w+:)?(?:AcquisitionDate[^/]*/[^>]*>|ExperimenterRef[^>]*/>)"
    own = rb"\s*<(?:\w+:)?Description(?:\s*/>|[^>]*>(.*?)</(?:\w+:)?Description>)"
    pattern = rb"(<(\w+:)?Image\s(?:[^>\"]|\"[^\"]*\")*>(?:%s)*)(?:%s)?" % (earlier, own)
    return re.sub(pattern, add, xml, flags=re.DOTALL) if mark else xml


def image_names(root: Element) -> list[str | None]:
    """Return each image's name, with its well or its place on the stage if there are several."""
    images = root.findall("{*}Image")
    wells = {}
    for well in root.iterfind("{*}Plate/{*}Well"):
        row, column = (int(fields.number(well.get(key)) or 0) for key in ("Row", "Column"))
        for field, image in enumerate(well.iterfind("{*}WellSample/{*}ImageRef"), 1):
            wells[image.get("ID")] = f"well {_row_letters(row)}{column + 1}, field {field}"
    names = []
    for image in images:
        name, stage = fields.label(image.get("Name")), image.find("{*}StageLabel")
        place = wells.get(image.get("ID"))
        if place is None and stage is not None and len(images) > 1:
            place = fields.label(stage.get("Name"))
        is_new = place and place not in (name or "")
        names.append((f"{place} ({name})" if name else place) if is_new else name)
    return names


def _row_letters(row: int) -> str:
    return (_row_letters(row // 26 - 1) if row >= 26 else "") + chr(ord("A") + row % 26)


def describe(image: Element, name: str | None, held: Mapping[str, Sequence[int]]) -> Metadata:
    """Describe an image, or the part of it that has only the `held` indices along some axes."""
    pixels = image.findall("{*}Pixels")[0]
    given = {}
    for axis in "TZYX":
        key, usual = ("TimeIncrement", "s") if axis == "T" else (f"PhysicalSize{axis}", "µm")
        indices = held.get(axis, ())
        strides = {b - a for a, b in pairwise(indices)} or {1}
        if len(strides) == 1 and (step := fields.number(pixels.get(key))):
            given[axis] = step * strides.pop(), pixels.get(f"{key}Unit", usual)
    channels = [
        Channel(fields.label(one.get("Name")), fields.packed_colour(one.get("Color"), shift=8))
        for index, one in enumerate(pixels.iterfind("{*}Channel"))
        if index in held.get("C", [index])
    ]
    # A position with no unit is in "reference frame", which is no length.
    position = {}
    if (stage := image.find("{*}StageLabel")) is not None:
        position = fields.quantities({a: (stage.get(a), stage.get(f"{a}Unit")) for a in "ZYX"})
        if held.get("Z", [0])[0]:
            position.pop("Z", None)
    for plane in pixels.iterfind("{*}Plane"):
        if all(plane.get(f"The{a}", "0") == str(held.get(a, [0])[0]) for a in "ZCT"):
            position |= fields.quantities(
                {a: (plane.get(f"Position{a}"), plane.get(f"Position{a}Unit")) for a in "ZYX"}
            )
            break
    return Metadata(name, fields.steps(given), position, tuple(channels))

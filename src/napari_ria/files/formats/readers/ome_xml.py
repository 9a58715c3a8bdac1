"""OME-XML, which describes an OME-TIFF or a set of them. A file on its own is a set of one."""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from itertools import pairwise
from pathlib import Path, PureWindowsPath
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import tifffile

from ....image.metadata import Channel, Metadata
from ..contents import Contents
from ..errors import PLANE_LIMIT, FileError, check_size, damaged, describe_error, reading
from . import fields

#: Bytes in a companion file, which can only be parsed whole.
XML_BYTE_LIMIT = 2**28
#: Planes in all the images of one description.
TOTAL_PLANE_LIMIT = 16 * PLANE_LIMIT

_BLOCKS = "{*}Pixels/{*}TiffData"
_LINKS = f"{{*}}Image/{_BLOCKS}/{{*}}UUID"


def read(path: Path) -> Contents:
    """Return the contents of a companion file, which has no pixels of its own."""
    if _parse(_text_of(path)).find(_LINKS) is None:
        raise FileError("it is OME-XML that links to no TIFF; export it as OME-TIFF")
    return Contents(())


def _text_of(path: Path) -> str | bytes:
    """Return the text of a companion file, or of the TIFF that describes its whole set."""
    with path.open("rb") as file:
        if file.read(2) in (b"II", b"MM"):
            return tifffile.tiffcomment(path) or ""
    if (size := path.stat().st_size) > XML_BYTE_LIMIT:
        raise FileError(f"it holds {size:,} bytes of XML, over the limit of {XML_BYTE_LIMIT:,}")
    return path.read_bytes()


def _parse(xml: str | bytes) -> Element:
    try:
        root = ElementTree.fromstring(xml)
    except ElementTree.ParseError as error:
        raise damaged(f"its OME description is no valid XML: {error}") from None
    # tifffile makes a list with an entry for each plane that the description claims.
    total = 0
    for pixels in root.iterfind("{*}Image/{*}Pixels"):
        *outer, height, width = (int(pixels.get(f"Size{axis}", 1)) for axis in "TZCYX")
        blocks = pixels.iterfind("{*}TiffData")
        listed = sum(max(int(one.get("PlaneCount", one.get("NumPlanes", 1))), 0) for one in blocks)
        check_size("QYX", (planes := max(math.prod(outer), listed), height, width))
        total += planes
    if total > TOTAL_PLANE_LIMIT:
        raise FileError(
            f"its header claims {total:,} planes in all, over the limit of {TOTAL_PLANE_LIMIT:,}; "
            "if that is true, split it into several sets"
        )
    return root


class Member:
    """One TIFF's share of what OME-XML describes, found without opening the set's other TIFFs.

    Parameters
    ----------
    first_plane
        The (C, Z, T, image) of the file's first page, if something else than the XML tells.

    Attributes
    ----------
    is_described
        Whether the description was found, and covers pages of this file.
    is_part
        Whether other files belong to the set.
    """

    def __init__(self, xml: str, path: Path, first_plane: Sequence[int]) -> None:
        self._root, self.notes = _parse(xml), list[str]()
        self._own, pointer = self._root.get("UUID"), self._root.find("{*}BinaryOnly")
        if pointer is not None:
            self._follow(path.parent, pointer.get("MetadataFile", ""))
        self._images = self._root.findall("{*}Image")
        self._names = _image_names(self._root)
        files = {_uuid(link): link.get("FileName", "") for link in self._root.iterfind(_LINKS)}
        if self._own not in files:
            # Micro-Manager's files state no UUID of their own, and may have been renamed.
            named = [key for key, name in files.items() if name.casefold() == path.name.casefold()]
            alone = list(files) if len(files) == 1 and pointer is None else []
            self._own = next(iter(named or alone or self._holders_of(first_plane)), None)
        self.is_part = pointer is not None or bool(files.keys() - {self._own})
        self.is_described = any(map(self._own_blocks, self._images))
        if self.is_part and self.is_described:
            self.notes.append("it holds a part of a larger OME-TIFF set, and was read on its own")
        elif not self.is_described and not self.notes:
            self.notes.append(
                "its OME description lists none of its pages, which were taken as planes with no "
                "axes" + "; if it was renamed, give it its first name again" * bool(files)
            )

    def _follow(self, folder: Path, holder: str) -> None:
        try:
            # On Windows, a mere look at a path on another computer would log in there.
            if PureWindowsPath(holder).anchor:
                raise FileError("it is not named relative to this file")
            if not (folder / holder).is_file():
                raise FileError("it is missing")
            with reading():
                self._root = _parse(_text_of(folder / holder))
        except (OSError, FileError) as error:
            cause = describe_error(error)
            self.notes.append(
                f"its axes and calibration lie in {holder}, which cannot be read: {cause}"
            )

    def _holders_of(self, first_plane: Sequence[int]) -> list[str]:
        return [
            _uuid(link)
            for position in first_plane[3:]
            for image in self._images[position : position + 1]
            for block in image.iterfind(_BLOCKS)
            if [int(block.get(f"First{axis}", 0)) for axis in "CZT"] == first_plane[:3]
            for link in block.iterfind("{*}UUID")
        ]

    def _own_blocks(self, image: Element) -> list[Element]:
        links = ((block, block.find("{*}UUID")) for block in image.iterfind(_BLOCKS))
        return [block for block, link in links if link is None or _uuid(link) == self._own]

    def own_xml(self) -> str:
        """Return the XML of this file's images, without links and named "index:name"."""
        root = copy(self._root)
        root[:] = root.findall("{*}StructuredAnnotations")
        for index, image in enumerate(self._images):
            if own := [Element(block.tag, block.attrib) for block in self._own_blocks(image)]:
                pixels = copy(image.findall("{*}Pixels")[0])
                pixels[:] = [*pixels.iterfind("{*}Channel"), *own]
                part = Element(image.tag, Name=f"{index}:{image.get('Name', '')}")
                part.extend([pixels, *image.iterfind("{*}AnnotationRef")])
                root.append(part)
        return ElementTree.tostring(root, "unicode")

    def describe(self, index: int, held: Mapping[str, Sequence[int]]) -> Metadata:
        """Describe an image, or the part of it that has only the `held` indices along some axes."""
        pixels = self._images[index].findall("{*}Pixels")[0]
        given = {}
        for axis in "TZYX":
            key, usual = ("TimeIncrement", "s") if axis == "T" else (f"PhysicalSize{axis}", "µm")
            strides = {b - a for a, b in pairwise(held.get(axis, ()))} or {1}
            if len(strides) == 1:
                step = fields.number(pixels.get(key), strides.pop())
                given[axis] = step, pixels.get(f"{key}Unit", usual)
        channels = tuple(
            Channel(fields.label(one.get("Name")), fields.packed_colour(one.get("Color"), shift=8))
            for at, one in enumerate(pixels.iterfind("{*}Channel"))
            if at in held.get("C", [at])
        )
        # A position with no unit is in "reference frame", which is no length.
        position = {}
        if (stage := self._images[index].find("{*}StageLabel")) is not None:
            axes = "YX" if held.get("Z", [0])[0] else "ZYX"
            position = fields.quantities({a: (stage.get(a), stage.get(f"{a}Unit")) for a in axes})
        for plane in pixels.iterfind("{*}Plane"):
            if all(plane.get(f"The{a}", "0") == str(held.get(a, [0])[0]) for a in "ZCT"):
                keys = {axis: f"Position{axis}" for axis in "ZYX"}
                stated = {a: (plane.get(key), plane.get(f"{key}Unit")) for a, key in keys.items()}
                position |= fields.quantities(stated)
                break
        return Metadata(self._names[index], fields.steps(given), position, channels)


def _uuid(link: Element) -> str:
    return (link.text or "").strip() or link.get("FileName", "")


def _image_names(root: Element) -> list[str | None]:
    """Return each image's name, with its well or its place on the stage if there are several."""
    images, wells = root.findall("{*}Image"), {}
    for well in root.iterfind("{*}Plate/{*}Well"):
        row, column = (int(fields.number(well.get(key)) or 0) for key in ("Row", "Column"))
        letters = "A" * (row >= 26) + chr(ord("A") + row % 26)
        for field, image in enumerate(well.iterfind("{*}WellSample/{*}ImageRef"), 1):
            wells[image.get("ID")] = f"well {letters}{column + 1}, field {field}"
    names = []
    for image in images:
        name, stage = fields.label(image.get("Name")), image.find("{*}StageLabel")
        place = wells.get(image.get("ID"))
        if place is None and stage is not None and len(images) > 1:
            place = fields.label(stage.get("Name"))
        is_new = place and place not in (name or "")
        names.append((f"{place} ({name})" if name else place) if is_new else name)
    return names

"""Leica's LIF: every image of the project, and every tile of a tile scan.

liffile finds the XML and the blocks of pixels. It reads a plane only whole, so the pixels are read
here, by the strides that the XML states.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

import liffile
import numpy as np
from numpy.typing import NDArray

from ....image import Image
from ....image.metadata import Channel, Metadata
from ..contents import Contents
from ..errors import FileError, check_size, damaged
from . import fields
from .lazy import offsets_of, raw_planes

_LETTERS = {1: "X", 2: "Y", 3: "Z", 4: "T", 5: "E"}
# Each index along these, and along any other dimension, is an image of its own.
_SPLIT = {6: "rotation", 7: "slice", 8: "slice", 9: "excitation", 10: "tile", 11: "loop"}
_FACTORS = {"m": 1e6, "mm": 1e3, "µm": 1, "um": 1, "nm": 1e-3, "s": 1, "ms": 1e-3}
_DESCRIPTION = "Data/Image/ImageDescription"


def read(path: Path) -> Contents:
    """Return the project's images."""
    with path.open("rb") as file:
        # liffile would take as much memory as a garbled header claims.
        if 13 + 2 * int.from_bytes(file.read(13)[9:], "little") > path.stat().st_size:
            raise damaged("its header ends early")
        file.seek(0)
        lif = liffile.LifFile(file)
    images, notes = list[Image](), list[str]()
    # On Python 3.11, liffile's own list drops an image that has the name of another.
    for name, element in _elements(lif.xml_element.findall("Element"), ()):
        has_data = any(int(one.get("Size", 0)) > 0 for one in element.findall("Memory"))
        if element.find("Data/Image") is not None:
            found = _images(path, liffile.LifImage(lif, element, name), notes) if has_data else []
            notes += [f"{name!r} holds no picture, and is left out"] * (not found)
            images += found
        elif has_data:
            notes.append(f"{name!r} is no image (FLIM photons, say), and is left out")
    return Contents(tuple(images), notes=tuple(notes))


def _elements(elements: list[Element], parents: tuple[str, ...]) -> Iterator[tuple[str, Element]]:
    """Yield each element of the tree with its path below the project."""
    for element in elements:
        path = (*parents, element.get("Name", ""))
        yield "/".join(path[1:] or path), element
        yield from _elements(element.findall("Children/Element"), path)


def _dimensions(element: Element) -> tuple[dict[str, int], dict[str, int], dict[str, float | None]]:
    """Return the length, stride and step of each dimension, slowest first, by letter or word."""
    lengths, strides, steps = {}, {}, dict[str, float | None]()
    listed = element.findall(f"{_DESCRIPTION}/Dimensions/DimensionDescription")
    for one in sorted(listed, key=lambda one: -int(one.attrib["BytesInc"])):
        if (length := int(one.attrib["NumberOfElements"])) > 1:
            kind = int(one.attrib["DimID"])
            key = _LETTERS.get(kind) or _SPLIT.get(kind, "part")
            key = f"{key} {kind}" if key in lengths else key
            lengths[key], strides[key] = length, int(one.attrib["BytesInc"])
            # A dimension's extent runs from its first sample to its last.
            factor = _FACTORS.get(one.get("Unit", ""), 0) / (length - 1)
            steps[key] = fields.number(one.get("Length"), factor)
    return lengths, strides, steps


def _images(path: Path, image: liffile.LifImage, notes: list[str]) -> list[Image]:
    name, element, block = image.path, image.xml_element, image.memory_block
    if block.offset + block.size > path.stat().st_size:
        raise damaged(f"it lacks the pixels of {name!r}")
    channels = element.findall(f"{_DESCRIPTION}/Channels/ChannelDescription")
    channels.sort(key=lambda one: int(one.attrib["BytesInc"]))
    if len({(one.get("DataType"), -(-int(one.attrib["Resolution"]) // 8)) for one in channels}) > 1:
        raise FileError(f"its image {name!r} mixes types of pixel; export it as OME-TIFF")
    lengths, strides, steps = _dimensions(element)
    if not channels or "X" not in lengths or len(lengths) < 2:
        return []
    starts = np.array([int(one.attrib["BytesInc"]) for one in channels])
    if "Y" not in lengths:
        rows = list(lengths)[-2]
        fields.with_rows(rows[0].upper() + "X", steps, notes)
        lengths["Y"], strides["Y"] = lengths.pop(rows), strides.pop(rows)
    check_size("".join(key[0] for key in lengths), list(lengths.values()))
    if "T" in lengths and len(times := _frame_times(element, lengths, strides, starts)):
        steps["T"] = fields.time_step(times, notes) and steps["T"]

    # An acquisition that was stopped has fewer indices along its slowest dimension.
    slowest = max(strides, key=strides.__getitem__)
    end = starts[-1] + sum((n - 1) * strides[key] for key, n in lengths.items()) + image.itemsize
    if (missing := math.ceil((end - block.size) / strides[slowest])) > 0:
        if slowest in ("Y", "X") or missing >= lengths[slowest] or starts[-1] > strides[slowest]:
            raise damaged(f"{name!r} has fewer pixels than it claims")
        whole = f"{lengths[slowest] - missing} of {lengths[slowest]} along {slowest} are whole"
        notes.append(f"{name!r} ends early: {whole}")
        lengths[slowest] -= missing

    colours = (fields.named_colour(one.get("LUTName")) for one in channels)
    described, plane = tuple(map(Channel, _dyes(element, channels), colours)), "YX"
    # The tags 1, 2 and 3 mark the red, green and blue of a colour camera.
    tags = "".join(one.get("ChannelTag", "0") for one in channels)
    if re.fullmatch("(123)+|(321)+", tags) and starts[2] - starts[0] < strides["X"]:
        red, green = starts[tags.index("1")], starts[tags.index("2")]
        lengths["S"], strides["S"], plane, described = 3, int(green - red), "YXS", ()
        starts = starts[tags.index("1") :: 3]
    split = {key: length for key, length in lengths.items() if len(key) > 1}
    outer = [key for key in (*split, *"TZE") if key in lengths]
    offsets = block.offset + offsets_of([lengths[a] for a in outer], [strides[a] for a in outer])
    offsets = np.add.outer(offsets, starts if len(starts) > 1 else starts[0])
    axes = "".join(outer[len(split) :]) + "C" * (len(starts) > 1) + plane
    layout = [lengths[a] for a in plane], image.dtype, [strides[a] for a in plane]
    tiles = element.findall("Data/Image/Attachment[@Name='TileScanInfo']/Tile")
    images = []
    for place in np.ndindex(*split.values()):
        at = dict(zip(split, place, strict=True))
        tile = tiles[at.get("tile", 0) :][:1] if "tile" in at or len(tiles) == 1 else []
        position = {a: fields.number(one.get(f"Pos{a}"), 1e6) for one in tile for a in "ZYX"}
        metadata = Metadata(
            name + "".join(f" {key} {index + 1}" for key, index in at.items()),
            fields.steps(fields.in_unit(steps)),
            fields.quantities(fields.in_unit(position)),
            described,
        )
        images.append(Image(raw_planes(path, offsets[place], *layout), axes, metadata=metadata))
    return images


def _frame_times(
    element: Element, lengths: dict[str, int], strides: dict[str, int], starts: NDArray[np.integer]
) -> NDArray[np.floating]:
    """Return the seconds at which each index of T began; liffile rounds them to milliseconds."""
    stamps = element.findtext("Data/Image/TimeStampList", "").split()
    outer = [key for key in lengths if key not in ("Y", "X")]
    planes = offsets_of([lengths[key] for key in outer], [strides[key] for key in outer])
    if len(stamps) != planes.size * len(starts):
        return np.zeros(0)
    # The stamps follow the planes as they are stored, and count tenths of a microsecond.
    stored = np.sort(np.add.outer(planes, starts - starts[0]), axis=None)
    firsts = np.searchsorted(stored, np.arange(lengths["T"]) * strides["T"])
    ticks = np.array([int(stamps[index], 16) for index in firsts])
    # Planes that were never acquired have the stamp zero.
    return (ticks - ticks[0]) / 1e7 if ticks.all() and np.ptp(ticks) else np.zeros(0)


def _dyes(element: Element, channels: list[Element]) -> list[str | None]:
    """Return the channels' names: their own, or those of the settings if these match in number."""
    names = [one.findtext("ChannelProperty[Key='DyeName']/Value") for one in channels]
    settings = element.find("Data/Image/Attachment[@Name='HardwareSetting']")
    if not any(names) and settings is not None:
        scans = settings.findall(".//LDM_Block_Sequential_List/ATLConfocalSettingDefinition")
        listed = []
        for scan in scans or settings.findall("ATLConfocalSettingDefinition"):
            dyes = {band.get("Channel"): band.get("DyeName") for band in scan.iter("MultiBand")}
            active = scan.findall(".//Detector[@IsActive='1']")
            listed += [dyes.get(detector.get("Channel")) for detector in active]
        cameras = settings.findall("ATLCameraSettingDefinition//WideFieldChannelInfo")
        listed = listed or [one.get("UserDefName") or one.get("FluoCubeName") for one in cameras]
        if len(listed) == len(channels):
            names = listed
    return [name.removeprefix("Leica/") if name else None for name in names]

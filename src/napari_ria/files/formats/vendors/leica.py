"""Leica's LIF: every image of the project, and every tile of a tile scan."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import liffile
import numpy as np

from ....image import Image
from ....image.metadata import Channel, Metadata, Quantity
from ..base import damaged
from ..metadata_fields import named_colour, number
from .lazy_arrays import Strided, check_size, read_bytes
from .vendor_file import VendorFile, image_of, position_of, steps_of

_LETTERS = {1: "X", 2: "Y", 3: "Z", 4: "T", 5: "E"}
# Each index along these, and along any unknown dimension, is an image of its own.
_SPLIT = {6: "rotation", 7: "slice", 8: "slice", 9: "excitation", 10: "tile", 11: "loop"}
_FACTORS = {"m": 1e6, "mm": 1e3, "µm": 1, "um": 1, "nm": 1e-3}
_SECONDS = {"s": 1, "ms": 1e-3}


class _Axis(NamedTuple):
    length: int
    stride: int
    step: float | None = None


class _Channels(NamedTuple):
    """Channels or colours that lie at even distances, from `offset` on."""

    offset: int
    dtype: np.dtype[Any]
    axes: dict[str, _Axis]
    channels: tuple[Channel, ...]


class Lif(VendorFile):
    """A LIF file. Its pixels are never compressed, and its XML gives the stride of each axis."""

    def _open(self) -> list[Image]:
        if 13 + 2 * int.from_bytes(read_bytes(self.path, 9, 4), "little") > self._size:
            raise damaged("its header ends early")
        with self.path.open("rb") as file:
            lif = liffile.LifFile(file)
            self.texts["Leica LIF metadata"] = lif.xml_header()
        self._blocks = lif.memory_blocks
        images = []
        # liffile's own list drops an image that has the name of another, in some versions.
        for name, element in _elements(lif.xml_element.findall("Element"), ()):
            memory = element.find("Memory")
            has_data = memory is not None and int(memory.get("Size", 0)) > 0
            if element.find("Data/Image") is not None:
                found = self._images(name, element) if has_data else []
                if not found:
                    self.notes.append(f"{name!r} holds no picture, and is left out")
                images += found
            elif has_data:
                self.notes.append(f"{name!r} is no image (FLIM photons, say), and is left out")
        return images

    @property
    def _size(self) -> int:
        return self.path.stat().st_size

    def _images(self, name: str, element: Element) -> list[Image]:
        block = self._blocks.get(element.findall("Memory")[0].attrib["MemoryBlockID"])
        if block is None or block.offset + block.size > self._size:
            raise damaged(f"it lacks the pixels of {name!r}")
        axes, groups = _axes(element), _channels(element)
        lengths = [axis.length for axis in axes.values()]
        if "X" not in axes or len(axes) < 2 or not groups or 0 in lengths:
            return []
        check_size("".join(key[0] for key in axes), lengths)
        if "T" in axes and len(times := _frame_times(element, axes)):
            axes["T"] = axes["T"]._replace(step=self._time_step(times) and axes["T"].step)
        if "Y" not in axes:
            # An XZ or XT scan: its second axis gives the rows.
            rows = min(set(axes) - {"X"}, key=lambda key: axes[key].stride)
            axes["Y"] = axes.pop(rows)
            if rows != "Z":
                axes["Y"] = axes["Y"]._replace(step=None)
            self.notes.append(f"the rows of {name!r} run along {rows}, and are labelled Y")
        reach = max(one.offset + _span(one.axes) + one.dtype.itemsize for one in groups)
        if (excess := reach + _span(axes) - block.size) > 0:
            slowest = max(axes, key=lambda key: axes[key].stride * (axes[key].length > 1))
            length, stride, _ = axes[slowest]
            kept = length - math.ceil(excess / stride)
            if slowest in ("Y", "X") or kept < 1:
                raise damaged(f"{name!r} has fewer pixels than it claims")
            axes[slowest] = axes[slowest]._replace(length=kept)
            self.notes.append(f"{name!r} ends early: {kept} of {length} along {slowest} are whole")
        if math.prod(axis.length for axis in axes.values()) > block.size:
            raise damaged(f"{name!r} has fewer pixels than it claims")

        split = {key: axis for key, axis in axes.items() if len(key) > 1}
        steps = steps_of({key: axis.step for key, axis in axes.items()})
        tiles = element.findall("Data/Image/Attachment[@Name='TileScanInfo']/Tile")
        if len(tiles) > 1 and "tile" not in split:
            tiles = []
        images = []
        for index in np.ndindex(*(axis.length for axis in split.values())):
            at = dict(zip(split, index, strict=True))
            title = " ".join([name, *(f"{key} {i + 1}" for key, i in at.items())])
            start = block.offset + sum(i * split[key].stride for key, i in at.items())
            position = _position(tiles, at.get("tile", 0))
            for group in groups:
                layout = axes | group.axes
                letters = "".join(letter for letter in "TZECYXS" if letter in layout)
                shape, strides, _ = zip(*(layout[letter] for letter in letters), strict=True)
                offset = start + group.offset
                pixels = Strided(self.path, offset, letters, shape, strides, group.dtype)
                label = f"{title} channel {groups.index(group) + 1}" if groups[1:] else title
                images.append(image_of([pixels], Metadata(label, steps, position, group.channels)))
        return images


def _elements(elements: list[Element], parents: tuple[str, ...]) -> Iterator[tuple[str, Element]]:
    """Yield each element of the tree with its path below the project."""
    for element in elements:
        path = (*parents, element.get("Name", ""))
        yield "/".join(path[1:] or path), element
        yield from _elements(element.findall("Children/Element"), path)


def _span(axes: dict[str, _Axis]) -> int:
    return sum((axis.length - 1) * max(axis.stride, 0) for axis in axes.values())


def _axes(element: Element) -> dict[str, _Axis]:
    """Return the image's dimensions by their letter, or by a word if they are to be split."""
    axes = {}
    for one in element.iterfind("Data/Image/ImageDescription/Dimensions/DimensionDescription"):
        kind, length, stride = (
            int(one.attrib[n]) for n in ("DimID", "NumberOfElements", "BytesInc")
        )
        key = _LETTERS.get(kind) or _SPLIT.get(kind, "part")
        if length == 1 and key != "X":
            continue
        if stride < 1 < length:
            raise damaged(f"its axis {key} has a stride of {stride}")
        while key in axes:
            key += "'"
        # The length runs from the first sample to the last.
        factor = (_SECONDS if key == "T" else _FACTORS).get(one.get("Unit", ""), 0)
        is_measured = length > 1 and key in ("T", "Z", "Y", "X")
        step = number(one.get("Length"), factor / (length - 1)) if is_measured else None
        axes[key] = _Axis(length, stride, step)
    return axes


def _frame_times(element: Element, axes: dict[str, _Axis]) -> list[float]:
    """Return the seconds at which each index of T began, if every plane has a time stamp."""
    stamps = element.findtext("Data/Image/TimeStampList", "").split()
    channels = element.findall("Data/Image/ImageDescription/Channels/ChannelDescription")
    planes = {key: axis for key, axis in axes.items() if key not in ("Y", "X")}
    count, stride, _ = planes["T"]
    if len(stamps) != len(channels) * math.prod(axis.length for axis in planes.values()):
        return []
    # The stamps follow the planes as they are stored, and count tenths of a microsecond.
    gap = math.prod(axis.length for axis in planes.values() if axis.stride < stride)
    gap *= sum(int(one.attrib["BytesInc"]) < stride for one in channels)
    try:
        ticks = [int(stamp, 16) for stamp in stamps[::gap][:count]]
    except ValueError:
        return []
    # Planes that were never acquired have the stamp zero.
    return [(tick - ticks[0]) / 1e7 for tick in ticks] if all(ticks) and len(set(ticks)) > 1 else []


def _channels(element: Element) -> list[_Channels]:
    """Return all channels as one group if an array can hold them, and else each on its own."""
    found = element.findall("Data/Image/ImageDescription/Channels/ChannelDescription")
    found.sort(key=lambda one: int(one.attrib["BytesInc"]))
    offsets = [int(one.attrib["BytesInc"]) for one in found]
    if offsets and offsets[0] < 0:
        raise damaged("a channel lies before its image")
    dtypes = [_dtype(one) for one in found]
    channels = [
        Channel(name, named_colour(one.get("LUTName")))
        for one, name in zip(found, _dyes(element, found), strict=True)
    ]
    gaps = {later - earlier for earlier, later in pairwise(offsets)}
    if len(gaps) != 1 or len(set(dtypes)) > 1:
        singles = zip(offsets, dtypes, channels, strict=True)
        return [_Channels(offset, dtype, {}, (one,)) for offset, dtype, one in singles]
    (gap,) = gaps
    # The tags 1, 2 and 3 mark the red, green and blue of a colour camera.
    tags = "".join(one.get("ChannelTag", "0") for one in found)
    if tags in ("123", "321"):
        first, stride = (offsets[0], gap) if tags == "123" else (offsets[2], -gap)
        return [_Channels(first, dtypes[0], {"S": _Axis(3, stride)}, ())]
    return [_Channels(offsets[0], dtypes[0], {"C": _Axis(len(found), gap)}, tuple(channels))]


def _dtype(channel: Element) -> np.dtype[Any]:
    bits, kind = int(channel.attrib["Resolution"]), "uf"[int(channel.attrib["DataType"])]
    return np.dtype(f"<{kind}{min(size for size in (1, 2, 4, 8) if 8 * size >= bits)}")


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


def _position(tiles: list[Element], index: int) -> dict[str, Quantity]:
    if index >= len(tiles):
        return {}
    return position_of({letter: number(tiles[index].get(f"Pos{letter}"), 1e6) for letter in "ZYX"})

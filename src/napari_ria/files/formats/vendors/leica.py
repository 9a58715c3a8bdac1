"""Leica's LIF: every image of the project, and every tile of a tile scan."""

import math
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element

import liffile
import numpy as np

from ....image import Image
from ....image.metadata import Channel, Metadata
from ...scratch import RawArray
from ..base import check_size, damaged
from ..lazy import Mapped
from ..metadata_fields import named_colour, number
from .vendor_file import VendorFile, image_of, position_of, steps_of

_LETTERS = {letter: letter for letter in "TZCYXS"} | {"λ": "E"}
# Each index along these, and along any other dimension, is an image of its own.
_SPLIT = {"A": "rotation", "N": "slice", "Q": "slice", "Λ": "excitation", "M": "tile", "L": "loop"}
_FACTORS = {"m": 1e6, "mm": 1e3, "µm": 1, "um": 1, "nm": 1e-3, "s": 1, "ms": 1e-3}


class Lif(VendorFile):
    """A LIF file. liffile reads a plane only whole, so its pixels are mapped here."""

    def _open(self) -> list[Image]:
        with self.path.open("rb") as file:
            # liffile would take as much memory as a garbled header claims.
            if 13 + 2 * int.from_bytes(file.read(13)[9:], "little") > self.path.stat().st_size:
                raise damaged("its header ends early")
            file.seek(0)
            lif = liffile.LifFile(file)
            self.texts["Leica LIF metadata"] = lif.xml_header()
        images = []
        # On Python 3.11, liffile's own list drops an image that has the name of another.
        for name, element in _elements(lif.xml_element.findall("Element"), ()):
            has_data = any(int(one.get("Size", 0)) > 0 for one in element.findall("Memory"))
            if element.find("Data/Image") is not None:
                found = self._images(liffile.LifImage(lif, element, name)) if has_data else []
                self.notes += [f"{name!r} holds no picture, and is left out"] * (not found)
                images += found
            elif has_data:
                self.notes.append(f"{name!r} is no image (FLIM photons, say), and is left out")
        return images

    def _images(self, image: Any) -> list[Image]:
        name, element, block = image.path, image.xml_element, image.memory_block
        if block.offset + block.size > self.path.stat().st_size:
            raise damaged(f"it lacks the pixels of {name!r}")
        channels = element.findall("Data/Image/ImageDescription/Channels/ChannelDescription")
        channels.sort(key=lambda one: int(one.attrib["BytesInc"]))
        if len({one.dtype for one in image._channels}) > 1:
            raise ValueError(f"its image {name!r} mixes types of pixel; export it as OME-TIFF")
        keys, steps = list(image.sizes) if channels else [], _steps(image)
        if "X" not in keys or len(set(keys) - {"C", "S"}) < 2 or not image.size:
            return []
        raw = self._stored(image)
        if "T" in keys and len(times := _frame_times(element, keys, raw.shape)):
            steps["T"] = self._time_step(times) and steps.get("T")
        if "Y" not in keys:
            # An XZ or XT scan: its second axis gives the rows.
            rows = [key for key in keys if key not in "XCS"][-1]
            keys[keys.index(rows)], steps["Y"] = "Y", steps.get("Z") if rows == "Z" else None
            self.notes.append(f"the rows of {name!r} run along {rows}, and are labelled Y")
        # The tags 1, 2 and 3 mark the red, green and blue of a colour camera.
        tags = "".join(one.get("ChannelTag", "0") for one in channels)
        if "S" in keys and tags not in ("123", "321") and "C" not in keys:
            keys[keys.index("S")] = "C"
        letters = [_LETTERS[key] for key in keys if key in _LETTERS]
        axes = "".join(sorted(letters, key="TZECYXS".index))
        parts = {"X": slice(image.sizes["X"]), "S": slice(None, None, -1 if tags == "321" else 1)}
        colours = (named_colour(one.get("LUTName")) for one in channels)
        described = tuple(map(Channel, _dyes(element, channels), colours)) * ("S" not in axes)
        split = {key: n for key, n in zip(keys, raw.shape, strict=True) if key not in _LETTERS}
        tiles = element.findall("Data/Image/Attachment[@Name='TileScanInfo']/Tile")
        images = []
        for place in np.ndindex(*split.values()):
            at: dict[str, Any] = dict(zip(split, place, strict=True))
            title = name + "".join(f" {_SPLIT.get(key, 'part')} {i + 1}" for key, i in at.items())
            tile = tiles[at.get("M", 0) :][:1] if "M" in at or len(tiles) == 1 else []
            position = {a: number(one.get(f"Pos{a}"), 1e6) for one in tile for a in "ZYX"}
            index = tuple((parts | at).get(key, slice(None)) for key in keys)
            pixels = Mapped(raw, index, tuple(map(letters.index, axes)))
            metadata = Metadata(title, steps_of(steps), position_of(position), described)
            images.append(image_of(axes, [pixels], metadata))
        return images

    def _stored(self, image: Any) -> RawArray:
        """Return the values with any padding of their rows, as far as they were acquired."""
        shape, slowest = list(image._shape_stored or image.shape), image.dims[0]
        check_size("".join(key[0] for key in image.dims), shape)
        kept = image.memory_block.size // (math.prod(shape[1:]) * image.itemsize)
        if kept < shape[0]:
            if slowest in "CYX" or not kept:
                raise damaged(f"{image.path!r} has fewer pixels than it claims")
            whole = f"{kept} of {shape[0]} along {_SPLIT.get(slowest, slowest)} are whole"
            self.notes.append(f"{image.path!r} ends early: {whole}")
        shape[0] = min(shape[0], kept)
        return RawArray(self.path, tuple(shape), image.dtype, image.memory_block.offset)


def _elements(elements: list[Element], parents: tuple[str, ...]) -> Iterator[tuple[str, Element]]:
    """Yield each element of the tree with its path below the project."""
    for element in elements:
        path = (*parents, element.get("Name", ""))
        yield "/".join(path[1:] or path), element
        yield from _elements(element.findall("Children/Element"), path)


def _steps(image: Any) -> dict[str, float | None]:
    """Return the steps in µm and s. A length runs from the first sample to the last."""
    spanned = (one for one in image._dimensions if one.label in "TZYX" and one.number_elements > 1)
    return {d.label: d.length * _FACTORS.get(d.unit, 0) / (d.number_elements - 1) for d in spanned}


def _frame_times(element: Element, keys: list[str], shape: tuple[int, ...]) -> Any:
    """Return the seconds at which each index of T began; liffile rounds them to milliseconds."""
    stamps = element.findtext("Data/Image/TimeStampList", "").split()
    planes = {key: n for key, n in zip(keys, shape, strict=True) if key not in "YX"}
    if len(stamps) != math.prod(planes.values()):
        return []
    # The stamps follow the planes as they are stored, and count tenths of a microsecond.
    ticks = np.reshape([int(stamp, 16) for stamp in stamps], list(planes.values()))
    ticks = ticks[tuple(slice(None) if key == "T" else 0 for key in planes)]
    # Planes that were never acquired have the stamp zero.
    return (ticks - ticks[0]) / 1e7 if ticks.all() and np.ptp(ticks) else []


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

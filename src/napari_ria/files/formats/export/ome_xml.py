"""The OME-XML of new images, and how their axes fit into the five that OME has."""

import math
import re
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from ....image import Image
from ....image.metadata import Channel, Quantity

_SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_MODULO = "http://www.openmicroscopy.org/Schemas/Additions/2011-09"
_MODULO_TYPES = {"A": "angle", "P": "phase", "R": "tile", "H": "lifetime", "E": "lambda"}
_TYPES = {"float32": "float", "float64": "double"}
_PREFIXES = dict(zip("YZEPTGMk", range(24, 0, -3), strict=True))
_PREFIXES |= {"h": 2, "da": 1, "": 0, "d": -1, "c": -2}
_PREFIXES |= dict(zip("mµnpfazy", range(-3, -27, -3), strict=True))
#: The metric lengths of OME, in metres.
METRES = {f"{prefix}m": 10.0**power for prefix, power in _PREFIXES.items()} | {"Å": 1e-10}
_LENGTHS = {*METRES, "thou", "li", "in", "ft", "yd", "mi", "pt", "pixel", "reference frame"}
_TIMES = {*(f"{prefix}s" for prefix in _PREFIXES), "min", "h", "d"}
_STEPS = {"T": "TimeIncrement"} | {letter: f"PhysicalSize{letter}" for letter in "ZYX"}
_POSITIONS = {"T": "DeltaT"} | {letter: f"Position{letter}" for letter in "ZYX"}
# XML 1.0 has no way to write these, not even as references.
_FORBIDDEN = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class PlaneOrder:
    """How an image's planes follow each other in the file.

    Attributes
    ----------
    order
        The image's axes in the order of the file: those of the planes, then Y, X and S.
    sizes
        The lengths of OME's T, Z and C, slowest first.
    folded
        The letter and length of the further axis that each of T and Z holds, if any.
    """

    order: tuple[int, ...]
    sizes: Mapping[str, int]
    folded: Mapping[str, tuple[str, int]]

    @classmethod
    def of(cls, axes: str, shape: Sequence[int]) -> "PlaneOrder":
        """Keep the axes in their order as far as OME allows, or refuse them."""
        others = [axis for axis, letter in enumerate(axes) if letter not in "TZCYXS"]
        further = [axis for axis in others if shape[axis] > 1]
        if len(further) > 2:
            raise ValueError(
                f"OME-TIFF holds at most two axes besides T, Z, C, Y and X, and the axes {axes} "
                f"have {len(further)}; name some of them, or save a part"
            )
        members = {letter: [axes.index(letter)] for letter in "TZC" if letter in axes}
        # OME's Modulo annotation keeps a further axis inside another, at best an unused one.
        hosts = sorted("ZT", key=axes.__contains__)
        folded = {}
        for host, axis in zip(hosts, reversed(further), strict=False):
            members.setdefault(host, []).append(axis)
            folded[host] = axes[axis], shape[axis]
        letters = sorted("TZC", key=lambda letter: members.get(letter, [-1])[0])
        order = [axis for axis in others if axis not in further]
        order += [axis for letter in letters for axis in members.get(letter, ())]
        order += [axes.index(letter) for letter in "YXS" if letter in axes]
        sizes = {a: math.prod(shape[axis] for axis in members.get(a, ())) for a in letters}
        return cls(tuple(order), sizes, folded)

    @property
    def planes(self) -> int:
        return math.prod(self.sizes.values())


class OmeXml:
    """A description that grows image by image; `remarks` names what it could not hold."""

    def __init__(self) -> None:
        self.remarks: list[str] = []
        self._root = Element("OME", xmlns=_SCHEMA, UUID=uuid.uuid4().urn, Creator="napari-ria")
        self._annotations = Element("StructuredAnnotations")
        self._pages = 0

    def add_image(self, image: Image, layout: PlaneOrder, dtype: np.dtype[Any]) -> None:
        """Describe the image whose planes are the file's next pages."""
        number, metadata = len(self._root), image.metadata
        lengths = dict(zip(image.axes, image.pixels.shape, strict=True))
        samples = lengths.get("S", 1)
        element = SubElement(self._root, "Image", ID=f"Image:{number}")
        if metadata.name:
            element.set("Name", self._text(metadata.name))
        sizes = {"X": lengths["X"], "Y": lengths["Y"], **layout.sizes}
        sizes["C"] *= samples
        pixels = SubElement(
            element,
            "Pixels",
            {f"Size{letter}": str(size) for letter, size in sizes.items()}
            | self._quantities(metadata.steps, is_step=True),
            ID=f"Pixels:{number}",
            DimensionOrder="XY" + "".join(reversed(list(layout.sizes))),
            Type=_TYPES.get(dtype.name, dtype.name),
            BigEndian="false",
            Interleaved="true" if samples > 1 else "false",
        )
        channels = metadata.channels
        if len(channels) != layout.sizes["C"]:
            if channels:
                self.remarks.append("the channels' names and colours do not fit the channels")
            channels = (Channel(),) * layout.sizes["C"]
        for index, channel in enumerate(channels):
            identity = {"ID": f"Channel:{number}:{index}", "SamplesPerPixel": str(samples)}
            SubElement(pixels, "Channel", identity | self._channel_attributes(channel))
        SubElement(pixels, "TiffData", IFD=str(self._pages), PlaneCount=str(layout.planes))
        self._pages += layout.planes
        if position := self._quantities(metadata.position, is_step=False):
            SubElement(pixels, "Plane", position, TheZ="0", TheT="0", TheC="0")
        if layout.folded:
            SubElement(element, "AnnotationRef", ID=self._add_modulo(layout))

    def add_text(self, title: str, text: str) -> None:
        """Keep a text that is about all images so far."""
        annotation = self._annotation("CommentAnnotation", "napari-ria/source-metadata")
        SubElement(annotation, "Description").text = self._text(title)
        SubElement(annotation, "Value").text = self._text(text)
        for image in self._root:
            SubElement(image, "AnnotationRef", ID=annotation.attrib["ID"])

    def encode(self) -> bytes:
        """Return the XML in UTF-8; Bio-Formats garbles references such as &#181;."""
        root = Element(self._root.tag, self._root.attrib)
        root.extend(self._root)
        if len(self._annotations):
            root.append(self._annotations)
        return ('<?xml version="1.0" encoding="UTF-8"?>' + tostring(root, "unicode")).encode()

    def _annotation(self, kind: str, namespace: str) -> Element:
        identity = f"Annotation:{len(self._annotations)}"
        return SubElement(self._annotations, kind, ID=identity, Namespace=namespace)

    def _add_modulo(self, layout: PlaneOrder) -> str:
        annotation = self._annotation("XMLAnnotation", "openmicroscopy.org/omero/dimension/modulo")
        modulo = SubElement(SubElement(annotation, "Value"), "Modulo", namespace=_MODULO)
        # The schema wants Z before T.
        for host, (letter, length) in sorted(layout.folded.items(), reverse=True):
            kind = _MODULO_TYPES.get(letter, "other")
            SubElement(modulo, f"ModuloAlong{host}", Type=kind, Start="0", End=str(length - 1))
            self.remarks.append(
                f"OME-TIFF has no axis {letter}, so it is stored within {host} and marked as "
                f"'{kind}'; some programs will show it as {host}"
            )
        return annotation.attrib["ID"]

    def _channel_attributes(self, channel: Channel) -> dict[str, str]:
        found = {"Name": self._text(channel.name)} if channel.name else {}
        if channel.colour is not None:
            found["Color"] = str(int.from_bytes([*channel.colour, 255], "big", signed=True))
        if channel.table is not None:
            self.remarks.append("OME-TIFF holds one colour for a channel, and no colour table")
        if channel.limits is not None:
            self.remarks.append("OME-TIFF holds no contrast limits")
        return found

    def _quantities(self, values: Mapping[str, Quantity], is_step: bool) -> dict[str, str]:
        names = _STEPS if is_step else _POSITIONS
        found: dict[str, str] = {}
        for letter, (value, unit) in values.items():
            is_number = math.isfinite(value) and (value > 0 or not is_step)
            if letter in names and is_number and unit in (_TIMES if letter == "T" else _LENGTHS):
                found |= {names[letter]: repr(float(value)), f"{names[letter]}Unit": unit}
            else:
                what = "step" if is_step else "position"
                self.remarks.append(
                    f"OME-TIFF cannot hold the {what} of {value:g} {unit} along {letter}"
                )
        return found

    def _text(self, text: str) -> str:
        clean, count = _FORBIDDEN.subn("\ufffd", text)
        if count:
            self.remarks.append("control characters, which XML cannot hold, were replaced")
        return clean

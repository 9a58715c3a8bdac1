"""The OME-XML of new images, and how their axes fit into the five that OME has."""

import math
import re
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from ome_types import model

from ....image import Image
from ....image.metadata import Channel, Quantity

_MODULO = "http://www.openmicroscopy.org/Schemas/Additions/2011-09"
_MODULO_TYPES = {"A": "angle", "P": "phase", "R": "tile", "H": "lifetime", "E": "lambda"}
_TYPES = {"float32": "float", "float64": "double", "bool": "uint8", "float16": "float"}
_STEPS = {"T": "time_increment"} | {letter: f"physical_size_{letter.lower()}" for letter in "ZYX"}
_POSITIONS = {"T": "delta_t"} | {letter: f"position_{letter.lower()}" for letter in "ZYX"}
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
        self._ome: Any = model.OME(uuid=uuid.uuid4().urn, creator="napari-ria")
        self._notes, self._pages = model.StructuredAnnotations(), 0

    def add_image(
        self, image: Image, layout: PlaneOrder, dtype: np.dtype[Any], is_tiff: bool = True
    ) -> None:
        """Describe the image whose planes are a TIFF's next pages, or else lie beside the XML."""
        number, metadata = len(self._ome.images), image.metadata
        lengths = dict(zip(image.axes, image.shape, strict=True))
        samples, channels = lengths.get("S", 1), metadata.channels
        if channels and len(channels) != layout.sizes["C"]:
            self.remarks.append("the channels' names and colours do not fit the channels")
        if len(channels) != layout.sizes["C"]:
            channels = (Channel(),) * layout.sizes["C"]
        sizes = lengths | dict(layout.sizes) | {"C": layout.sizes["C"] * samples}
        position = self._quantities(metadata.position, _POSITIONS, "position")
        pixels: dict[str, Any] = {
            "id": f"Pixels:{number}",
            "dimension_order": "XY" + "".join(reversed(list(layout.sizes))),
            "type": _TYPES.get(dtype.name, dtype.name),
            "big_endian": False,
            "interleaved": samples > 1,
            "channels": [
                self._channel(one, f"{number}:{at}", samples) for at, one in enumerate(channels)
            ],
            "planes": [dict(position, the_z=0, the_t=0, the_c=0)] if position else [],
        }
        pixels |= {f"size_{letter.lower()}": sizes[letter] for letter in "XYZCT"}
        pages = [{"ifd": self._pages, "plane_count": layout.planes}]
        pixels |= {"tiff_data_blocks": pages} if is_tiff else {"metadata_only": True}
        pixels |= self._quantities(metadata.steps, _STEPS, "step")
        texts = {"name": metadata.name, "description": metadata.description}
        stated: Any = {key: self._text(text) for key, text in texts.items() if text}
        stated["pixels"] = model.Pixels(**pixels)
        self._ome.images.append(model.Image(id=f"Image:{number}", **stated))
        self._pages += layout.planes
        if layout.folded:
            self._add_modulo(layout)

    def add_text(self, title: str, text: str) -> None:
        """Keep a text that is about all images so far."""
        note = model.CommentAnnotation(description=self._text(title), value=self._text(text))
        self._annotate(self._ome.images, note, "napari-ria/source-metadata")

    def encode(self) -> bytes:
        """Return the XML in UTF-8; Bio-Formats garbles references such as &#181;."""
        self._ome.structured_annotations = self._notes if len(self._notes) else None
        xml = self._ome.to_xml(indent=0, include_schema_location=False).strip()
        return f'<?xml version="1.0" encoding="UTF-8"?>{xml}'.encode()

    def _annotate(self, images: Sequence[Any], note: Any, namespace: str) -> None:
        note.id, note.namespace = f"Annotation:{len(self._notes)}", namespace
        self._notes.append(note)
        for image in images:
            image.annotation_refs.append(model.AnnotationRef(id=note.id))

    def _add_modulo(self, layout: PlaneOrder) -> None:
        parts = ""
        # The schema wants Z before T.
        for host, (letter, length) in sorted(layout.folded.items(), reverse=True):
            kind = _MODULO_TYPES.get(letter, "other")
            parts += f'<ModuloAlong{host} Type="{kind}" Start="0" End="{length - 1}"/>'
            self.remarks.append(
                f"OME-TIFF has no axis {letter}, so it is stored within {host} and marked as "
                f"'{kind}'; some programs will show it as {host}"
            )
        value: Any = f'<Modulo namespace="{_MODULO}">{parts}</Modulo>'
        namespace = "openmicroscopy.org/omero/dimension/modulo"
        self._annotate(self._ome.images[-1:], model.XMLAnnotation(value=value), namespace)

    def _channel(self, channel: Channel, number: str, samples: int) -> dict[str, Any]:
        found = {"id": f"Channel:{number}", "samples_per_pixel": samples, "color": channel.colour}
        found["name"] = channel.name and self._text(channel.name)
        if channel.table is not None:
            self.remarks.append("OME-TIFF holds one colour for a channel, and no colour table")
        if channel.limits is not None:
            self.remarks.append("OME-TIFF holds no contrast limits")
        return {key: value for key, value in found.items() if value}

    def _quantities(
        self, values: Mapping[str, Quantity], names: Mapping[str, str], what: str
    ) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for letter, (value, unit) in values.items():
            is_number = math.isfinite(value) and (value > 0 or what != "step")
            units: Any = model.UnitsTime if letter == "T" else model.UnitsLength
            if letter in names and is_number and unit in [one.value for one in units]:
                found |= {names[letter]: float(value), f"{names[letter]}_unit": unit}
            else:
                self.remarks.append(
                    f"OME-TIFF cannot hold the {what} of {value:g} {unit} along {letter}"
                )
        return found

    def _text(self, text: str) -> str:
        clean, count = _FORBIDDEN.subn("\ufffd", text)
        if count:
            self.remarks.append("control characters, which XML cannot hold, were replaced")
        return clean

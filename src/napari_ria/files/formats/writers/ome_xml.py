"""The OME-XML of new images, and how their axes fit into the five that OME has."""

import math
import re
import uuid
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from ome_types import model

from ....image import Image
from ....image.metadata import Channel, Quantity, units_along
from ..contents import Plain
from ..errors import FileError

_MODULO = "http://www.openmicroscopy.org/Schemas/Additions/2011-09"
_MODULO_TYPES = {"A": "angle", "P": "phase", "R": "tile", "H": "lifetime", "E": "lambda"}
_TYPES = {"float32": "float", "float64": "double"}
_STEPS = {"T": "time_increment"} | {letter: f"physical_size_{letter.lower()}" for letter in "ZYX"}
_POSITIONS = {"T": "delta_t"} | {letter: f"position_{letter.lower()}" for letter in "ZYX"}
# XML 1.0 has no way to write these, not even as references.
_FORBIDDEN = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class PlaneOrder(NamedTuple):
    """How an image's planes follow each other in the file.

    Attributes
    ----------
    order
        The image's axes in the order of the file: those of the planes, then those of a page.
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
        if len(further := [axis for axis in others if shape[axis] > 1]) > 2:
            raise FileError(
                f"OME-TIFF holds at most two axes besides T, Z, C, Y and X, and the axes {axes} "
                f"have {len(further)}; name some of them, or save a part"
            )
        members = {letter: [axes.index(letter)] for letter in "TZC" if letter in axes}
        # OME's Modulo annotation keeps a further axis inside another: an unused one, or else the
        # one that it follows.
        hosts, folded = list("ZT"), {}
        for axis in reversed(further):
            hosts.sort(key=lambda host: (host in axes, host != axes[axis - 1]))
            members.setdefault(host := hosts.pop(0), []).append(axis)
            folded[host] = axes[axis], shape[axis]
        letters = sorted("TZC", key=lambda letter: members.get(letter, [-1])[0])
        order = [axis for axis in others if axis not in further]
        order += [axis for letter in letters for axis in members.get(letter, ())]
        order += [
            axes.index(letter)
            for letter in ("SYX" if axes.endswith("SYX") else "YXS")
            if letter in axes
        ]
        sizes = {a: math.prod(shape[axis] for axis in members.get(a, ())) for a in letters}
        return cls(tuple(order), sizes, folded)


def ome_xml(
    images: Sequence[tuple[Image, PlaneOrder, np.dtype[Any]]],
    notes: list[str],
    is_tiff: bool = True,
) -> bytes:
    """Describe images whose planes are a TIFF's pages, or else lie beside the XML."""
    described, annotations, page = [], [], 0
    for number, (image, planes, dtype) in enumerate(images):
        pixels, count = (
            _pixels(number, image, planes, dtype, notes),
            math.prod(planes.sizes.values()),
        )
        pages = [{"ifd": page, "plane_count": count}]
        pixels |= {"tiff_data_blocks": pages} if is_tiff else {"metadata_only": True}
        page += count
        texts = {"name": image.metadata.name, "description": image.metadata.description}
        stated: Plain = {key: _text(text) for key, text in texts.items() if text}
        if planes.folded:
            annotations.append(_modulo(f"Annotation:{number}", planes, notes))
            stated["annotation_refs"] = [{"id": f"Annotation:{number}"}]
        described.append(model.Image(id=f"Image:{number}", pixels=model.Pixels(**pixels), **stated))
    more: Plain = (
        {"structured_annotations": {"xml_annotations": annotations}} if annotations else {}
    )
    ome = model.OME(uuid=uuid.uuid4().urn, creator="napari-ria", images=described, **more)
    xml = ome.to_xml(indent=0, include_schema_location=False).strip()
    # In UTF-8, since Bio-Formats garbles references such as &#181;.
    return f'<?xml version="1.0" encoding="UTF-8"?>{xml}'.encode()


def _pixels(
    number: int, image: Image, planes: PlaneOrder, dtype: np.dtype[Any], notes: list[str]
) -> Plain:
    lengths, metadata = dict(zip(image.axes, image.shape, strict=True)), image.metadata
    samples, count = lengths.get("S", 1), planes.sizes["C"]
    sizes = lengths | dict(planes.sizes) | {"C": count * samples}
    channels = []
    for at, one in enumerate(
        metadata.channels if len(metadata.channels) == count else [Channel()] * count
    ):
        stated = {"name": one.name and _text(one.name), "color": one.colour}
        channel = {"id": f"Channel:{number}:{at}", "samples_per_pixel": samples}
        channels.append(channel | {key: value for key, value in stated.items() if value})
    position = _quantities(metadata.position, _POSITIONS, notes)
    return {
        "id": f"Pixels:{number}",
        "dimension_order": "XY" + "".join(reversed(list(planes.sizes))),
        "type": _TYPES.get(dtype.name, dtype.name),
        "big_endian": False,
        "interleaved": samples > 1 and not image.axes.endswith("SYX"),
        "channels": channels,
        "planes": [dict(position, the_z=0, the_t=0, the_c=0)] if position else [],
        **{f"size_{letter.lower()}": sizes[letter] for letter in "XYZCT"},
        **_quantities(metadata.steps, _STEPS, notes),
    }


def _quantities(values: Mapping[str, Quantity], keys: Mapping[str, str], notes: list[str]) -> Plain:
    found: Plain = {}
    for axis, (value, unit) in values.items():
        if unit in units_along(axis) and math.isfinite(value) and (value > 0 or keys is _POSITIONS):
            found |= {keys[axis]: float(value), f"{keys[axis]}_unit": unit}
        else:
            notes.append(f"OME cannot hold {value:g} {unit or 'with no unit'} along {axis}")
    return found


def _modulo(name: str, planes: PlaneOrder, notes: list[str]) -> model.XMLAnnotation:
    parts = ""
    # The schema wants Z before T.
    for host, (letter, length) in sorted(planes.folded.items(), reverse=True):
        kind = _MODULO_TYPES.get(letter, "other")
        parts += f'<ModuloAlong{host} Type="{kind}" Start="0" End="{length - 1}"/>'
        axis = "without a name" if letter == "Q" else letter
        notes.append(f"OME-TIFF has no axis {axis}, so some programs will show it as {host}")
    value: Any = f'<Modulo namespace="{_MODULO}">{parts}</Modulo>'
    return model.XMLAnnotation(
        id=name, namespace="openmicroscopy.org/omero/dimension/modulo", value=value
    )


def _text(text: str) -> str:
    return _FORBIDDEN.sub("\ufffd", text)

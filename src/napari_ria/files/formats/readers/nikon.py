"""Nikon's ND2: one image for each stage position."""

import math
import string
import warnings
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any, cast

import nd2
import numpy as np
from nd2.structures import ExpLoop

from ....image import Image
from ....image.metadata import Channel, Metadata, Quantity
from ....slices import Region
from ..contents import Contents, Plain
from ..errors import FileError, check_piece, check_size, damaged
from . import fields
from .lazy import Handle, Values, WholeReads, lazy_planes

_LETTERS = {"TimeLoop": "T", "NETimeLoop": "T", "ZStackLoop": "Z"}
# The codes of X and Y. The rows of a line scan run along time or depth instead.
_LATERAL = (0, 1)


def read(path: Path) -> Contents:
    """Return the images, whose frames are numbered through the nested loops of the experiment."""
    with ExitStack() as held:
        file, notes = _open(path, held), list[str]()
        loops, picture, frame = file.experiment, _picture(file), _frame_sizes(file)
        acquired = file.attributes.sequenceCount
        counts = [loop.count for loop in loops] or [acquired] * (acquired > 1)
        check_size("Q", [max(planned := math.prod(counts), acquired)])
        if acquired != planned:
            notes.append(f"it holds {acquired:,} frames, where {planned:,} were planned")
        letters = {} if loops or not counts else {0: "Q"}
        for index, loop in enumerate(loops):
            if loop.count > 1 and _LETTERS.get(loop.type) not in (None, *letters.values()):
                letters[index] = _LETTERS[loop.type]
        others = [index for index in range(len(counts)) if index not in letters]
        numbers = np.arange(planned).reshape(counts).transpose([*others, *letters])
        axes, shape = "".join([*letters.values(), *frame]), tuple(frame.values())
        times = _frame_times(file) if "T" in axes else {}
        fetch = partial(_frame, Handle(partial(_open, path)), shape)
        images = []
        for place in np.ndindex(numbers.shape[: len(others)]):
            if not (is_there := (own := np.asarray(numbers[place])) < acquired).any():
                continue
            # An acquisition that was stopped ends where it stopped.
            own = np.asarray(own[tuple(slice(at.max() + 1) for at in np.argwhere(is_there).T)])
            notes += [fields.GAPS_NOTE] * bool(own.max() >= acquired)
            pixels = lazy_planes(
                path, fetch, np.where(own < acquired, own, -1), shape, file.dtype, shape
            )
            name, position = _place(loops, picture, dict(zip(others, place, strict=True)))
            steps = _steps(loops, picture, notes)
            if "T" in axes and times:
                firsts = np.moveaxis(own, axes.index("T"), 0).reshape(
                    own.shape[axes.index("T")], -1
                )
                steps["T"] = fields.time_step([times.get(n, np.nan) for n in firsts[:, 0]], notes)
            channels = _channels(picture, file.attributes.componentCount)
            metadata = Metadata(name, fields.steps(fields.in_unit(steps)), position, channels)
            images.append(Image(pixels, axes, metadata=metadata))
    return Contents(tuple(images), notes=tuple(notes))


def _open(path: Path, held: ExitStack) -> nd2.ND2File:
    # The reader of the first format, which is JPEG 2000, takes only a path.
    source: Any = path if nd2.is_legacy(path) else held.enter_context(WholeReads(path))
    return held.enter_context(nd2.ND2File(source))


def _frame_sizes(file: nd2.ND2File) -> dict[str, int]:
    """Return the length of each axis of a frame, unless nd2 would misread it."""
    stated, per_channel = file.attributes, file.components_per_channel
    if stated.compressionType == "lossy" and not file.is_legacy:
        raise FileError("it has Nikon's lossy compression; save it again without that")
    width = stated.widthPx or 0
    row = width * stated.componentCount * file.dtype.itemsize
    padding = 0 if file.is_legacy else (stated.widthBytes or 0) - row
    if padding < 0:
        raise damaged("its rows are shorter than its width")
    if padding and 1 < per_channel < stated.componentCount:
        raise FileError("it has colour channels in padded rows; export it as OME-TIFF")
    samples = 3 if per_channel == 3 else 1
    sizes = {"C": stated.componentCount // samples, "Y": stated.heightPx, "X": width}
    sizes = {
        letter: n for letter, n in (sizes | {"S": samples}).items() if n != 1 or letter in "YX"
    }
    check_size("".join(sizes), list(sizes.values()))
    check_piece(list(sizes.values()), file.dtype.itemsize)
    return sizes


def _frame(
    handle: Handle[nd2.ND2File], shape: tuple[int, ...], number: int, window: Region
) -> Values:
    with handle.use() as file:
        frame: Values = file.read_frame(number)
        if file.components_per_channel == 3 and not file.is_legacy:
            # Colours are stored as blue, green, red.
            frame = frame[..., ::-1]
        elif file.components_per_channel not in (1, 3):
            # In a mix of colour and grey cameras, all samples count as channels.
            frame = np.moveaxis(frame, -1, -3)
    return frame.reshape(shape)[window]


def _frame_times(file: nd2.ND2File) -> dict[int, float]:
    """Return the seconds at which frames were taken, by their numbers, if the file has them."""
    # nd2 warns or fails at any device's log that it cannot parse, and only the times matter here.
    with warnings.catch_warnings(action="ignore"), suppress(LookupError, TypeError, ValueError):
        return {
            one["Index"]: one["Time [s]"]
            for one in file.events()
            if "Index" in one and "Time [s]" in one
        }
    return {}


def _place(
    loops: Sequence[ExpLoop], picture: Plain, at: dict[int, int]
) -> tuple[str | None, dict[str, Quantity]]:
    """Return the name and the stage position of the image at these indices of its loops."""
    names = []
    x, y, z = (picture.get(f"{letter}Pos") for letter in "XYZ")
    # Without a motorised stage they are zero.
    position = {"Y": y, "X": x} if x or y else {}
    for index, i in at.items():
        if (loop := loops[index]).type == "XYPosLoop":
            point = loop.parameters.points[i]
            names.append(point.name or f"position {i + 1}")
            position["X"], position["Y"], height = point.stagePositionUm
            # The first frame's height says nothing of the other positions.
            z = height if loop.parameters.isSettingZ else None if i else z
        elif loop.count > 1:
            names.append(f"part {i + 1}")
    # In a stack, Z is that of no particular plane.
    if z and not any(loop.type == "ZStackLoop" for loop in loops):
        position["Z"] = z
    return " ".join(names) or None, fields.quantities(fields.in_unit(position))


def _steps(loops: Sequence[ExpLoop], picture: Plain, notes: list[str]) -> dict[str, float | None]:
    steps: dict[str, float | None] = {}
    for letter in "XY":
        if picture.get(f"Picture{letter}Axis", 0) not in _LATERAL:
            notes.append(f"its {letter} is no direction in the plane, and has no step")
        elif picture.get("Calibrated"):
            steps[letter] = max(picture.get("Calibration", 0), 0)
    for loop in reversed(loops):
        if loop.type == "ZStackLoop":
            steps["Z"] = loop.parameters.stepUm
        elif loop.type == "TimeLoop":
            # The period that was asked for is often not the one that was reached.
            steps["T"] = (loop.parameters.periodDiff.avg or 0) / 1000
    return steps


def _channels(picture: Plain, components: int) -> tuple[Channel, ...]:
    listed = picture.get("PicturePlanes", {})
    planes = list((listed.get("PlaneNew") or listed.get("Plane") or {}).values())
    # A colour camera among grey ones gives three channels.
    is_mixed = components not in (len(planes), 3 * len(planes))
    found = []
    for plane in planes:
        samples = plane.get("CompCount", 1)
        red, green, blue = (plane.get("Color", 0) % 2**24).to_bytes(3, "little")
        colour = (red, green, blue) if samples == 1 and red + green + blue else None
        name = plane.get("Description") or plane.get("OpticalConfigName") or None
        found += [Channel(name, colour)] * (min(samples, 4) if is_mixed else 1)
    return tuple(found)


def _picture(file: nd2.ND2File) -> Plain:
    """Return the first frame's calibration and channels, as the file states them.

    The library's own summary puts 1 µm for a missing size, and fails at a channel with no dye.
    """
    if file.is_legacy:
        return cast(Plain, file.frame_metadata(0))
    name = "ImageMetadataSeqLV|0" if file.version >= (3, 0) else "ImageMetadataSeq|0"
    values = file.unstructured_metadata(strip_prefix=False, include={name})[name]
    return _without_prefixes(values.get("SLxPictureMetadata", values))


def _without_prefixes(values: Plain) -> Plain:
    """Spell names as the first format does: later ones put the type first, as in dCalibration."""
    return {
        name.lstrip(string.ascii_lowercase): _without_prefixes(one)
        if isinstance(one, dict)
        else one
        for name, one in values.items()
    }

"""Nikon's ND2: one image for each stage position."""

import json
import math
import re
import string
from collections import defaultdict
from dataclasses import asdict
from functools import partial
from threading import Lock
from typing import Any

import nd2
import numpy as np

from ....image import Image
from ....image.metadata import Channel, Metadata, Quantity
from ..base import check_size, check_streamed, damaged
from ..lazy import Mosaic, Piece, WholeReads
from .vendor_file import GAPS_NOTE, VendorFile, image_of, position_of, steps_of

_LETTERS = {"TimeLoop": "T", "NETimeLoop": "T", "ZStackLoop": "Z"}
# The codes of X and Y. The rows of a line scan run along time or depth instead.
_LATERAL = (0, 1)
_TIMES = b"CustomData|AcqTimesCache!"


class Nd2(VendorFile):
    """An ND2 file, whose frames are numbered through the nested loops of its experiment."""

    def _open(self) -> list[Image]:
        # The first format is JPEG 2000, whose reader takes only a path.
        with self.path.open("rb") as start:
            is_old = start.read(1) == b"\0"
        source: Any = self.path if is_old else WholeReads(self.hold(self.path.open("rb", 0)))
        file: Any = self.hold(nd2.ND2File(source))
        self._attributes, self._loops = file.attributes, file.experiment
        picture, lock = _picture_metadata(file), Lock()
        self._picture = _without_prefixes(picture)
        check_streamed([], self._attributes.sequenceCount)
        numbers = range(self._attributes.sequenceCount) if is_old else self._frames_in(file)
        counts, letters = self._nesting(max(numbers, default=0) + 1)
        planned = math.prod(counts)
        if extra := sum(number >= planned for number in numbers):
            self.notes.append(f"{extra:,} of its frames belong to no loop, and are left out")
        if len(numbers) - extra < planned:
            self.notes.append(f"it holds {len(numbers) - extra:,} of {planned:,} planned frames")
        attributes, samples = self._attributes, 3 if file.components_per_channel == 3 else 1
        sizes = {"C": attributes.componentCount // samples, "Y": attributes.heightPx}
        sizes |= {"X": attributes.widthPx, "S": samples}
        check_size("CYXS", list(sizes.values()))
        sizes = {letter: n for letter, n in sizes.items() if n > 1 or letter in "YX"}
        sizes = dict.fromkeys(letters.values(), 1) | sizes
        axes, shape = "".join(sizes), tuple(sizes.values())
        has_times = not is_old and _TIMES in file._rdr.chunkmap
        times = np.frombuffer(file._rdr._load_chunk(_TIMES) if has_times else b"")

        def fetch(number: int) -> Any:
            with lock:
                frame = file.read_frame(number)
            # In a mix of colour and grey cameras, all samples count as channels.
            if samples == 1 < file.components_per_channel:
                frame = np.moveaxis(frame, -1, -3)
            # Colours are stored as blue, green, red.
            return frame.reshape(shape)[..., :: -1 if samples > 1 and not is_old else 1]

        frames: dict[tuple[int, ...], dict[tuple[int, ...], int]] = defaultdict(dict)
        for number in numbers[: len(numbers) - extra]:
            index = [int(i) for i in np.unravel_index(number, counts)] if counts else []
            place = tuple(i for loop, i in enumerate(index) if loop not in letters)
            frames[place][tuple(index[loop] for loop in letters)] = number
        images, channels = [], self._channel_metadata()
        for place, own in frames.items():
            within = (0,) * (len(axes) - len(letters))
            pieces = [Piece(at + within, shape, partial(fetch, n)) for at, n in own.items()]
            pixels = Mosaic(axes, pieces, file.dtype)
            if pixels.has_gaps:
                self.notes.append(GAPS_NOTE)
            others = [loop for loop in range(len(counts)) if loop not in letters]
            name, position = self._place(dict(zip(others, place, strict=True)))
            steps = self._steps(axes, own, times)
            images.append(image_of(axes, [pixels], Metadata(name, steps, position, channels)))
        self._keep_metadata(picture, file.text_info, times[: max(numbers, default=0) + 1])
        return images

    def _nesting(self, frames: int) -> tuple[list[int], dict[int, str]]:
        """Return the length of each loop, and the letters of those that are an image's axes."""
        if not self._loops:
            return ([frames], {0: "Q"}) if frames > 1 else ([], {})
        letters: dict[int, str] = {}
        for index, loop in enumerate(self._loops):
            if loop.count > 1 and _LETTERS.get(loop.type) not in (None, *letters.values()):
                letters[index] = _LETTERS[loop.type]
        return [loop.count for loop in self._loops], letters

    def _frames_in(self, file: Any) -> list[int]:
        """Return the numbers of the frames. nd2 gives zeros for a missing one, and says nothing."""
        attributes, found = self._attributes, []
        if attributes.compressionType == "lossy":
            raise ValueError("it has Nikon's lossy compression; save it again without that")
        row, width = attributes.widthBytes, attributes.widthPx * attributes.componentCount
        padding = row - width * file.dtype.itemsize
        if padding < 0:
            raise damaged("its rows are shorter than its width")
        if padding and 1 < file.components_per_channel < attributes.componentCount:
            raise ValueError("it has colour channels in padded rows, which nd2 misreads; export it")
        least = attributes.heightPx * row * (attributes.compressionType != "lossless")
        for name, (_, size) in file._rdr.chunkmap.items():
            if match := re.fullmatch(rb"ImageDataSeq\|(\d+)!", name):
                if 0 <= size < least:
                    raise damaged("a frame is not of the size that its header claims")
                found.append(int(match[1]))
        return sorted(found)

    def _place(self, at: dict[int, int]) -> tuple[str | None, dict[str, Quantity]]:
        """Return the name and the stage position of the image at these indices of its loops."""
        names = []
        x, y, z = (self._picture.get(f"{letter}Pos") for letter in "XYZ")
        # Without a motorised stage they are zero.
        position = {"Y": y, "X": x} if x or y else {}
        for index, i in at.items():
            loop = self._loops[index]
            if loop.type == "XYPosLoop":
                point = loop.parameters.points[i]
                names.append(point.name or f"position {i + 1}")
                position["X"], position["Y"], height = point.stagePositionUm
                # The first frame's height says nothing of the other positions.
                z = height if loop.parameters.isSettingZ else None if i else z
            elif loop.count > 1:
                names.append(f"part {i + 1}")
        # In a stack, Z is that of no particular plane.
        if z and not any(loop.type == "ZStackLoop" for loop in self._loops):
            position["Z"] = z
        return " ".join(names) or None, position_of(position)

    def _steps(self, axes: str, frames: dict[tuple[int, ...], int], ms: Any) -> dict[str, Quantity]:
        steps: dict[str, float | None] = {}
        size = self._picture.get("Calibration", 0) if self._picture.get("Calibrated") else 0
        for letter in "XY":
            if self._picture.get(f"Picture{letter}Axis", 0) in _LATERAL:
                steps[letter] = max(size, 0)
            else:
                self.notes.append(f"its {letter} is no direction in the plane, and has no step")
        for loop in reversed(self._loops):
            if loop.type == "ZStackLoop":
                steps["Z"] = loop.parameters.stepUm
            elif loop.type == "TimeLoop":
                # The period that was asked for is often not the one that was reached.
                steps["T"] = (loop.parameters.periodDiff.avg or 0) / 1000
        if "T" in axes and max(frames.values()) < len(ms):
            firsts = {at[axes.index("T")]: number for at, number in reversed(frames.items())}
            steps["T"] = self._time_step(ms[sorted(firsts.values())] / 1000)
        return steps_of(steps)

    def _channel_metadata(self) -> tuple[Channel, ...]:
        picture = self._picture.get("PicturePlanes", {})
        planes = list((picture.get("PlaneNew") or picture.get("Plane") or {}).values())
        components = self._attributes.componentCount
        # A colour camera among grey ones gives three channels.
        is_mixed = components not in (len(planes), 3 * len(planes))
        found = []
        for plane in planes:
            samples, code = plane.get("CompCount", 1), plane.get("Color", 0)
            red, green, blue = (code % 2**24).to_bytes(3, "little")
            colour = (red, green, blue) if samples == 1 and red + green + blue else None
            name = plane.get("Description") or plane.get("OpticalConfigName") or None
            found += [Channel(name, colour)] * (min(samples, 4) if is_mixed else 1)
        return tuple(found) if len(found) in (components, components / 3) else ()

    def _keep_metadata(self, picture: dict[str, Any], text: dict[str, str], times: Any) -> None:
        values = {
            "attributes": self._attributes._asdict(),
            "picture": picture,
            "experiment": [asdict(loop) for loop in self._loops],
            "frame times in ms": times.tolist(),
        }
        self.texts["Nikon ND2 metadata"] = json.dumps(values, ensure_ascii=False, default=str)
        if text:
            lines = (f"{name}: {value}" for name, value in text.items())
            self.texts["Nikon ND2 description"] = "\n".join(lines)
        self.lost.append("binary metadata (any ROIs, masks, events and device logs)")


def _picture_metadata(file: Any) -> dict[str, Any]:
    """Return the first frame's calibration, channels and devices, as the file states them.

    The library's own summary puts 1 µm for a missing size, and fails at a channel with no dye.
    """
    if file.is_legacy:
        return dict(file.frame_metadata(0))
    name = "ImageMetadataSeqLV|0" if file.version >= (3, 0) else "ImageMetadataSeq|0"
    values = file.unstructured_metadata(strip_prefix=False, include={name})[name]
    return dict(values.get("SLxPictureMetadata", values))


def _without_prefixes(values: Any) -> Any:
    """Spell names as the first format does: later ones put the type first, as in dCalibration."""
    if not isinstance(values, dict):
        return values
    return {
        name.lstrip(string.ascii_lowercase): _without_prefixes(value)
        for name, value in values.items()
    }

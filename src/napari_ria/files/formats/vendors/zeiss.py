"""Zeiss's CZI: one image for each scene, view and tile."""

import math
import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from threading import Lock
from typing import Any
from xml.etree.ElementTree import Element, ParseError, fromstring

import czifile
import numpy as np

from ....image import Image
from ....image.metadata import Channel, Metadata, Quantity
from ..lazy import Mosaic, Piece, WholeReads
from ..metadata_fields import number, packed_colour
from .vendor_file import GAPS_NOTE, VendorFile, image_of, position_of, steps_of
from .zeiss_blocks import Subblock, check_directory, content_of

# The dimensions that are axes of one image. CZI's H is the phase, which is P elsewhere.
_AXES = "TZHCYX"
_WORDS = {"S": "scene", "B": "block", "V": "view", "I": "illumination", "R": "rotation"}
_DIMENSIONS = "Metadata/Information/Image/Dimensions"

Place = dict[str, float | None]


class Czi(VendorFile):
    """A CZI file, which is a heap of subblocks that each state their place."""

    def _open(self) -> list[Image]:
        blocks, xml, attachments = self._contents()
        try:
            self._xml = fromstring(xml.rstrip("\0"))
        except ParseError:
            self._xml = Element("ImageDocument")
            self.notes.append("its metadata are missing or damaged, so it has no calibration")
        if xml:
            self.texts["Zeiss CZI metadata"] = xml.rstrip("\0")
        if self._times:
            self.texts["Zeiss CZI time stamps in s"] = " ".join(map(repr, self._times))
        if any(block.segment.metadata_size > len("<METADATA />") for block in blocks):
            self.lost.append("metadata of single planes")
        if others := [name for name in dict.fromkeys(attachments) if name != "TimeStamps"]:
            self.lost.append(f"attachments ({', '.join(others)})")

        letters = dict.fromkeys(letter for block in blocks for letter in block.extents)
        outer = [letter for letter in letters if letter not in _AXES + "M"]
        if wide := [a for a in [*outer, "M"] if any(b.along(a).stored > 1 for b in blocks)]:
            raise ValueError(f"its tiles each span several indices of {wide[0]}, which is not read")
        outer = [a for a in outer if len({block.along(a).start for block in blocks}) > 1]
        images = []
        for place, own in _grouped(blocks, lambda b: tuple(b.along(a).start for a in outer)):
            scene = self._scene(own[0].along("S").start)
            names = [
                (letter == "S" and scene.get("Name")) or f"{_WORDS.get(letter, letter)} {index + 1}"
                for letter, index in zip(outer, place, strict=True)
            ]
            images += self._images(own, names, _stage_position(scene))
        return images

    def _contents(self) -> tuple[list[Subblock], str, list[str]]:
        """Return the subblocks, the XML and the attachments' names, and note the frames' times."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "file is pending update")
            file: Any = czifile.CziFile(WholeReads(self.hold(self.path.open("rb", 0))))
        header, lock = file.header, Lock()
        check_directory(self.path, header)
        listed = file.attachment_directory if header.attachment_directory_position else ()
        attachments = {entry.name.partition("\0")[0]: entry for entry in listed}
        self._times: list[float] = []
        if stamps := attachments.get("TimeStamps"):
            self._times = np.frombuffer(content_of(stamps, file).data(raw=True)[8:], "<f8").tolist()
        xml = file.metadata() if header.metadata_position else ""
        blocks = [Subblock.of(entry, file, lock) for entry in file.subblock_directory]
        return blocks, xml, list(attachments)

    def _images(self, blocks: list[Subblock], names: list[str], stage: Place) -> list[Image]:
        """Return the images of one scene."""
        full, coarse = _split_pyramid(blocks)
        if coarse:
            self.lost.append("pyramid")
        # One array holds one type of pixel at one resolution, and channels may differ in both.
        kinds = _grouped(full, lambda block: (block.kind, _zoom(block)))
        images = []
        for _, own in sorted(kinds, key=lambda kind: min(b.along("C").start for b in kind[1])):
            spans = (block.along("C") for block in own)
            channels = sorted({start + at for start, _, count in spans for at in range(count)})
            words = names + [f"channel {channels[0] + 1}"] * (len(kinds) > 1)
            tiles = _grouped(own, lambda block: block.along("M").start)
            if is_one := len(tiles) == 1 or _is_seamless(own):
                tiles = [(0, own)]
            else:
                self.notes.append("its tiles overlap or leave gaps, so each is an image of its own")
            for index, tile in tiles:
                name = " ".join(words + [f"tile {index + 1}"] * (not is_one)) or None
                about = Metadata(name, position=self._place(tile, own, stage))
                images.append(self._image(tile, coarse * is_one, channels, about))
        return images

    def _place(
        self, blocks: list[Subblock], scene: list[Subblock], centre: Place
    ) -> dict[str, Quantity]:
        """Return where the middle of `blocks` lies on the stage, as ZEN counts.

        A subblock may state its own. Else the `centre` of the `scene` does, or else its pixels.
        """
        first = min(blocks, key=_plane)
        stated = {letter: number(value) for letter, value in first.stage().items()}
        known = dict(centre)
        if any(stated.values()):
            known, scene = stated, [first]
        for a, step in ((a, self._step(a) or 0) for a in "YX"):
            if (at := known.get(a)) is not None:
                known[a] = at + (_middle(blocks, a) - _middle(scene, a)) * step
            elif blocks is not scene and step:
                known[a] = first.along(a).start * step
        return position_of(known)

    def _image(
        self, blocks: list[Subblock], coarse: list[Subblock], channels: list[int], about: Metadata
    ) -> Image:
        axes, levels = _levels(blocks, coarse, channels)
        pixels = levels[0]
        if pixels.has_gaps:
            self.notes.append(GAPS_NOTE)
        if pixels.has_overlaps:
            self.notes.append("some of its pixels were acquired twice, and the later are kept")
        box = dict(zip(axes, pixels.box, strict=True))
        steps: dict[str, float | None] = {}
        for letter in "ZYX":
            extent = blocks[0].along(letter)
            steps[letter] = (self._step(letter) or 0) * extent.size / extent.stored
        if "T" in box:
            times = self._times[box["T"]]
            interval = number(self._xml.findtext(f"{_DIMENSIONS}/T/Positions/Interval/Increment"))
            is_timed = len(times) == box["T"].stop - box["T"].start
            steps["T"] = self._time_step(times) if is_timed else interval
        own = channels[box["C"]] if "C" in box else [blocks[0].along("C").start]
        described = self._channel_metadata(own, "S" not in box)
        return image_of(axes, levels, replace(about, steps=steps_of(steps), channels=described))

    def _step(self, letter: str) -> float | None:
        path = f"Metadata/Scaling/Items/Distance[@Id='{letter}']/Value"
        return number(self._xml.findtext(path), 1e6)

    def _scene(self, index: int) -> Element:
        found = self._xml.find(f"{_DIMENSIONS}/S/Scenes/Scene[@Index='{index}']")
        return Element("Scene") if found is None else found

    def _channel_metadata(self, channels: list[int], is_grey: bool) -> tuple[Channel, ...]:
        acquired = self._xml.findall(f"{_DIMENSIONS}/Channels/Channel")
        shown = self._xml.findall("Metadata/DisplaySetting/Channels/Channel")
        found = []
        for index in channels:
            about, display = (one[index : index + 1] for one in (acquired, shown))
            name = next((one.get("Name") for one in about + display if one.get("Name")), None)
            # A colour is #AARRGGBB or #RRGGBB.
            codes = "\n".join(one.findtext("Color", "") for one in display + about)
            code = re.search(r"(?m)^#(?:\w\w)?([0-9A-Fa-f]{6})$", codes) if is_grey else None
            found.append(Channel(name, packed_colour(code and int(code[1], 16))))
        return tuple(found)


def _grouped(
    blocks: Iterable[Subblock], key: Callable[[Subblock], Any]
) -> list[tuple[Any, list[Subblock]]]:
    groups = defaultdict(list)
    for block in blocks:
        groups[key(block)].append(block)
    return [(name, groups[name]) for name in sorted(groups)]


def _middle(blocks: list[Subblock], letter: str) -> float:
    spans = [block.along(letter) for block in blocks]
    return (min(one.start for one in spans) + max(one.start + one.size for one in spans)) / 2


def _zoom(block: Subblock) -> tuple[float, ...]:
    """Return the size of a stored pixel along Y and X, in those of the file's grid."""
    return tuple(round(block.along(a).size / block.along(a).stored, 2) for a in "YX")


def _plane(block: Subblock) -> tuple[int, ...]:
    return tuple(block.along(letter).start for letter in "TZHC")


def _split_pyramid(blocks: list[Subblock]) -> tuple[list[Subblock], list[Subblock]]:
    """Return the acquired subblocks, and the reduced copies, which are not always marked."""
    full: list[Subblock] = []
    coarse: list[Subblock] = []
    for _, own in _grouped(blocks, _plane):
        finest = min((max(_zoom(block)) for block in own if not block.is_pyramid), default=0)
        for block in own:
            is_copy = block.is_pyramid or max(_zoom(block)) > 1.2 * finest
            (coarse if is_copy else full).append(block)
    return full, coarse


def _is_seamless(blocks: list[Subblock]) -> bool:
    """Tell whether tiles fill a rectangle with no overlap, so that joining them loses nothing."""
    for _, own in _grouped(blocks, _plane):
        # They do if each one's corners, counted with alternating signs, cancel but for four.
        corners: dict[tuple[int, int], int] = defaultdict(int)
        for block in own:
            (top, height, _), (left, width, _) = block.along("Y"), block.along("X")
            for down, right in ((0, 0), (0, 1), (1, 0), (1, 1)):
                corners[top + down * height, left + right * width] += (-1) ** (down + right)
        if sum(map(abs, corners.values())) != 4:
            return False
    return True


def _levels(
    full: list[Subblock], coarse: list[Subblock], channels: list[int]
) -> tuple[str, list[Mosaic]]:
    """Return the axes and the image of `full`, and those levels of `coarse` that are all there."""
    first = full[0]
    letters = "".join(
        letter
        for letter in _AXES
        if letter in "YX"
        or len({block.along(letter).start for block in full}) > 1
        or any(block.along(letter).stored > 1 for block in full)
    )
    axes = letters.replace("H", "P") + "S" * (first.samples > 1)
    corner = {a: min(block.along(a).start for block in full) for a in "YX"}

    def piece(block: Subblock, zoom: Sequence[float]) -> Piece:
        start = {letter: block.along(letter).start for letter in letters}
        start["C"] = channels.index(block.along("C").start)
        for letter, factor in zip("YX", zoom, strict=True):
            start[letter] = round((start[letter] - corner[letter]) / factor)
        shape = [block.along(a).stored if a != "S" else 3 for a in letters + axes[len(letters) :]]
        at = [start[letter] for letter in letters] + [0] * (len(axes) - len(letters))
        return Piece(tuple(at), tuple(shape), partial(block.fetch, letters))

    def mosaic(blocks: list[Subblock], zoom: Sequence[float], box: Any = None) -> Mosaic:
        pieces = [piece(block, zoom) for block in blocks]
        return Mosaic(axes, pieces, first.dtype, box)

    levels = [mosaic(full, [first.along(a).size / first.along(a).stored for a in "YX"])]
    planes = set(map(_plane, full))
    like = [b for b in coarse if _plane(b) in planes and b.kind == first.kind]
    for factor, own in _grouped(like if _zoom(first) == (1, 1) else [], _factor):
        box = tuple(
            slice(0, max(part.stop // factor, 1)) if letter in "YX" else part
            for letter, part in zip(axes, levels[0].box, strict=True)
        )
        level = mosaic(own, (factor, factor), box)
        if math.prod(level.shape) < math.prod(levels[-1].shape) and not level.has_gaps:
            levels.append(level)
    return axes, levels


def _factor(block: Subblock) -> int:
    """Return how much a subblock is reduced, from its longer side, which rounding upsets less."""
    extent = max(block.along("Y"), block.along("X"), key=lambda extent: extent.stored)
    return max(round(extent.size / extent.stored), 1)


def _stage_position(scene: Element) -> Place:
    if len(points := scene.findall("Positions/Position")) == 1:
        return {letter: number(points[0].get(letter)) for letter in "ZYX"}
    return dict(
        zip("XY", map(number, scene.findtext("CenterPosition", "").split(",")), strict=False)
    )

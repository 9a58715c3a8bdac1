"""Zeiss's CZI, whose subblocks each state their place: an image for each scene and tile."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, fromstring

import czifile
import numpy as np
from numpy.typing import NDArray

from ....checks import Pixels
from ....image import Image
from ....image.metadata import Channel, Metadata, Quantity
from ..contents import Contents
from ..errors import FileError, check_size, damaged
from . import fields
from .lazy import Handle
from .zeiss_subblocks import Subblock, content_of, mosaic, open_czi, stage_of, subblock

# The dimensions that are axes of one image. CZI's H is the phase, which is P elsewhere.
_AXES = "TZHCYX"
_WORDS = {"S": "scene", "B": "block", "V": "view", "I": "illumination", "R": "rotation"}
_DIMENSIONS = "Metadata/Information/Image/Dimensions"
# Subblocks that fill less of their bounding box than this have garbled places.
_LEAST_FILLED = 0.01

Blocks = list[Subblock]


def read(path: Path) -> Contents:
    """Return the images, and the pyramids of those that are whole scenes."""
    with ExitStack() as held:
        czi = _Czi(path, open_czi(path, held))
        found = list(czi.images())
    pyramids = {number: levels for number, (_, levels) in enumerate(found)}
    return Contents(tuple(image for image, _ in found), notes=tuple(czi.notes), pyramids=pyramids)


class _Czi:
    def __init__(self, path: Path, file: czifile.CziFile) -> None:
        self._path, self._file, self.notes = path, file, list[str]()
        self._handle = Handle(partial(open_czi, path))
        try:
            self._xml = fromstring(
                file.metadata().rstrip("\0") if file.header.metadata_position else ""
            )
        except ParseError:
            self._xml = Element("ImageDocument")
            self.notes.append("its metadata are missing or damaged, so it has no calibration")
        self._times = np.zeros(0)
        for entry in file.attachment_directory if file.header.attachment_directory_position else ():
            if entry.name.partition("\0")[0] == "TimeStamps":
                self._times = np.frombuffer(content_of(entry, file).data(raw=True)[8:], "<f8")

    def images(self) -> Iterator[tuple[Image, tuple[Pixels, ...]]]:
        blocks = [subblock(self._file, at) for at in range(len(self._file.subblock_directory))]
        outer = [a for a in dict.fromkeys(a for b in blocks for a in b.extents) if a not in _AXES]
        if wide := [a for a in outer if any(block.along(a).stored > 1 for block in blocks)]:
            raise FileError(f"its tiles each span several indices of {wide[0]}, which is not read")
        outer = [a for a in outer if a != "M" and len({b.along(a).start for b in blocks}) > 1]
        for place, own in _grouped(blocks, lambda b: tuple(b.along(a).start for a in outer)):
            index = own[0].along("S").start
            scenes = self._xml.iterfind(f"{_DIMENSIONS}/S/Scenes/Scene[@Index='{index}']")
            scene = next(scenes, Element("Scene"))
            names = [
                (letter == "S" and scene.get("Name")) or f"{_WORDS.get(letter, letter)} {at + 1}"
                for letter, at in zip(outer, place, strict=True)
            ]
            yield from self._scene(own, names, scene)

    def _scene(
        self, blocks: Blocks, names: list[str], scene: Element
    ) -> Iterator[tuple[Image, tuple[Pixels, ...]]]:
        full, coarse = _split_pyramid(blocks)
        # One array holds one type of pixel at one resolution, and channels may differ in both.
        kinds = _grouped(full, lambda block: (block.dtype.str, block.samples, _zoom(block)))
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
                about = Metadata(name, position=self._position(tile, own, scene))
                yield self._image(tile, coarse * is_one, channels, about)

    def _image(
        self, blocks: Blocks, coarse: Blocks, channels: list[int], about: Metadata
    ) -> tuple[Image, tuple[Pixels, ...]]:
        first = blocks[0]
        letters = "".join(
            a
            for a in _AXES
            if a in "YX"
            or any(b.along(a) != first.along(a) or b.along(a).stored > 1 for b in blocks)
        )
        corner = {a: min(block.along(a).start for block in blocks) for a in _AXES}
        zoom = {a: first.along(a).size / first.along(a).stored for a in "ZYX"}

        def start(block: Subblock, a: str, factor: int) -> int:
            if a == "C":
                return channels.index(block.along(a).start) - channels.index(corner[a])
            pixel = zoom[a] * factor if a in "YX" else 1
            return round((block.along(a).start - corner[a]) / pixel)

        def starts(blocks: Blocks, factor: int = 1) -> NDArray[np.integer]:
            return np.array([[start(one, a, factor) for a in letters] for one in blocks], np.int64)

        def count(blocks: Blocks) -> int:
            return sum(math.prod(block.along(a).stored for a in letters) for block in blocks)

        sizes = [[block.along(a).stored for a in letters] for block in blocks]
        shape = ((places := starts(blocks)) + sizes).max(axis=0).tolist()
        check_size(letters, shape)
        if (filled := count(blocks) / math.prod(shape)) < _LEAST_FILLED:
            raise damaged(f"its pixels fill almost none of the shape {tuple(shape)} that it claims")
        self.notes += [fields.GAPS_NOTE] * (filled < 1)
        self.notes += ["some of its pixels were acquired twice; the later are kept"] * (filled > 1)

        paste, levels = partial(mosaic, self._path, self._handle), []
        planes = {(_plane(one), one.dtype, one.samples) for one in blocks}
        like = [one for one in coarse if (_plane(one), one.dtype, one.samples) in planes]
        for factor, own in _grouped(like if _zoom(first) == (1, 1) else [], _factor):
            reduced = [*shape[:-2], *(max(length // factor, 1) for length in shape[-2:])]
            if factor > 1 and count(own) >= math.prod(reduced):
                levels.append(paste(own, letters, starts(own, factor), reduced))

        lengths = dict(zip(letters, shape, strict=True))
        steps = {a: fields.number(self._step(a), zoom[a]) for a in "ZYX"}
        if len(times := self._times[corner["T"] :][: lengths.get("T", 0)]) == lengths.get("T"):
            steps["T"] = fields.time_step(times, self.notes)
        else:
            steps["T"] = fields.number(
                self._xml.findtext(f"{_DIMENSIONS}/T/Positions/Interval/Increment")
            )
        own_channels = channels[channels.index(corner["C"]) :][: lengths.get("C", 1)]
        described = self._channels(own_channels, first.samples == 1)
        metadata = Metadata(
            about.name, fields.steps(fields.in_unit(steps)), about.position, described
        )
        axes = letters.replace("H", "P") + "S" * (first.samples > 1)
        return Image(paste(blocks, letters, places, shape), axes, metadata=metadata), tuple(levels)

    def _position(self, blocks: Blocks, whole: Blocks, scene: Element) -> dict[str, Quantity]:
        """Return where the middle of `blocks` lies on the stage, as ZEN counts.

        A subblock may state its own. Else the `scene` does for the `whole`, or else its pixels.
        """
        first = min(blocks, key=_plane)
        known = {a: fields.number(value) for a, value in stage_of(self._file, first).items()}
        if any(known.values()):
            whole = [first]
        elif len(points := scene.findall("Positions/Position")) == 1:
            known = {a: fields.number(points[0].get(a)) for a in "ZYX"}
        else:
            centre = map(fields.number, scene.findtext("CenterPosition", "").split(","))
            known = dict(zip("XY", centre, strict=False))
        for a, step in ((a, self._step(a) or 0) for a in "YX"):
            if (at := known.get(a)) is not None:
                known[a] = at + (_middle(blocks, a) - _middle(whole, a)) * step
            elif blocks is not whole and step:
                known[a] = first.along(a).start * step
        return fields.quantities(fields.in_unit(known))

    def _step(self, letter: str) -> float | None:
        path = f"Metadata/Scaling/Items/Distance[@Id='{letter}']/Value"
        return fields.number(self._xml.findtext(path), 1e6)

    def _channels(self, channels: Sequence[int], is_grey: bool) -> tuple[Channel, ...]:
        acquired = self._xml.findall(f"{_DIMENSIONS}/Channels/Channel")
        shown = self._xml.findall("Metadata/DisplaySetting/Channels/Channel")
        found = []
        for index in channels:
            about, display = (one[index : index + 1] for one in (acquired, shown))
            name = next((one.get("Name") for one in about + display if one.get("Name")), None)
            # A colour is #AARRGGBB or #RRGGBB.
            codes = "\n".join(one.findtext("Color", "") for one in display + about)
            code = re.search(r"(?m)^#(?:\w\w)?([0-9A-Fa-f]{6})$", codes) if is_grey else None
            found.append(Channel(name, fields.packed_colour(code and int(code[1], 16))))
        return tuple(found)


def _grouped(
    blocks: Iterable[Subblock], key: Callable[[Subblock], Any]
) -> list[tuple[Any, Blocks]]:
    groups = defaultdict(list)
    for block in blocks:
        groups[key(block)].append(block)
    return [(name, groups[name]) for name in sorted(groups)]


def _middle(blocks: Blocks, letter: str) -> float:
    spans = [block.along(letter) for block in blocks]
    return (min(one.start for one in spans) + max(one.start + one.size for one in spans)) / 2


def _zoom(block: Subblock) -> tuple[float, ...]:
    """Return the size of a stored pixel along Y and X, in those of the file's grid."""
    return tuple(round(block.along(a).size / block.along(a).stored, 2) for a in "YX")


def _factor(block: Subblock) -> int:
    """Return how much a subblock is reduced, from its longer side, which rounding upsets less."""
    extent = max(block.along("Y"), block.along("X"), key=lambda extent: extent.stored)
    return max(round(extent.size / extent.stored), 1)


def _plane(block: Subblock) -> tuple[int, ...]:
    return tuple(block.along(letter).start for letter in "TZHC")


def _split_pyramid(blocks: Blocks) -> tuple[Blocks, Blocks]:
    """Return the acquired subblocks, and the reduced copies, which are not always marked."""
    full, coarse = Blocks(), Blocks()
    for _, own in _grouped(blocks, _plane):
        finest = min((max(_zoom(block)) for block in own if not block.is_pyramid), default=0)
        for block in own:
            is_copy = block.is_pyramid or max(_zoom(block)) > 1.2 * finest
            (coarse if is_copy else full).append(block)
    return full, coarse


def _is_seamless(blocks: Blocks) -> bool:
    """Tell whether tiles fill a rectangle with no overlap, so that joining them loses nothing."""
    for _, own in _grouped(blocks, _plane):
        # They do if each one's corners, counted with alternating signs, cancel but for four.
        corners = Counter[tuple[int, int]]()
        for block in own:
            (top, height, _), (left, width, _) = block.along("Y"), block.along("X")
            for down, right in ((0, 0), (0, 1), (1, 0), (1, 1)):
                corners[top + down * height, left + right * width] += (-1) ** (down + right)
        if sum(map(abs, corners.values())) != 4:
            return False
    return True

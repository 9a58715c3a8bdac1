"""Turning the images of a file into the data and keywords of napari's layers."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...checks import Pixels
from ...files.formats import Contents, read_record, stacked
from ...files.formats.contents import Plain
from ...files.names import is_zarr, stem_of
from ...files.record import Record
from ...files.scratch import nbytes
from ...image import Image
from ...image.metadata import Channel
from ...image.pyramids import coarser_levels
from ...measure.contrast import sampled_limits
from ..layers.images import METADATA_KEY, ORIGIN_KEY
from .calibration import calibration_keywords
from .display import colormap_of, stored_colormap
from .entries import Entry, LayerData, default_entries, stored_entries
from .records import layer_record

#: Up to this much is read at once, and the rest as it is shown.
EAGER_BYTES = 2**28
#: A plane longer than this may not fit a graphics card's texture, and is shown as a pyramid.
LONGEST_PLANE = 8192
_COARSEST_SIDE = 2048
# The coarsest level that is at least this long stands for a pyramid when limits are read.
_SAMPLED_SIDE = 1024

#: An image, and the coarser levels of its pyramid.
Pyramid = tuple[Image, Sequence[Pixels]]


@dataclass
class LayerMaker:
    """Makes the layers of one file, or of one stack of files.

    Attributes
    ----------
    units
        The unit that the viewer's layers have for "[length]" and for "[time]", if any.
    remarks
        What the user should be told once the layers are made.
    """

    path: Path
    units: Mapping[str, str]
    remarks: list[str] = field(default_factory=list)

    def saved(self, contents: Contents, scenes: Sequence[int]) -> list[LayerData]:
        """Return the layers that were saved as these scenes; none if no layers were saved."""
        self.remarks += contents.notes
        if "layers" not in (contents.record or ()):
            return []
        images = _pyramids(contents)
        entries, numbers = stored_entries(contents)
        if not entries:
            self.remarks.append("its list of layers no longer fits its images, and was not used")
        is_all = len(scenes) == len(contents.images)
        wanted = {
            numbers[at]
            for at in (range(len(numbers)) if is_all else _with_labels(contents, scenes))
        }
        entries = [entry for entry in entries if entry.image in wanted]
        return self._layers(dict(zip(numbers, images, strict=True)), entries)

    def scenes(self, contents: Contents, scenes: Sequence[int]) -> list[LayerData]:
        """Return a layer for each channel of these scenes, and their labels."""
        images, count, entries = _pyramids(contents), len(contents.images), []
        stored = None
        try:
            if contents.record and "layers" not in contents.record:
                stored = Record.from_dict(contents.record)
        except ValueError as error:
            self.remarks.append(f"its record cannot be read: {error}")
        for number in _with_labels(contents, scenes):
            image, _ = images[number]
            scene = number if number < count else contents.labels[number - count].owner
            if number < count:
                own = self._entries(number, image, count > 1, stored)
            else:
                own = default_entries(number, image)
                for entry in own:
                    entry.name = image.metadata.name or stem_of(self.path)
                    entry.layer_type = "labels" if image.dtype.kind in "ui" else "image"
            # Scenes would add up to no real image. The last is shown, since napari selects it.
            entries += [one.model_copy(update={"visible": scene in scenes[-1:]}) for one in own]
        return self._layers(dict(enumerate(images)), entries)

    def datasets(self, images: Mapping[int, Image]) -> list[LayerData]:
        """Return the layers of an HDF5 file's datasets, which are given by their numbers."""
        entries = [entry for at in images for entry in self._entries(at, images[at], True, None)]
        for entry in entries:
            entry.visible = entry.image == entries[-1].image
        return self._layers({at: (image, ()) for at, image in images.items()}, entries)

    def stack(self, paths: Sequence[Path]) -> list[LayerData]:
        """Return the layers of files of one image each, along a new axis.

        That has no name, unless the files are the result of a movie.
        """
        try:
            image = stacked(paths, "Q")
        except ValueError as error:
            raise ValueError(f"{error}; open them one by one") from error
        if record := _movie_record(paths, len(image.axes)):
            image = Image(image.pixels, "T" + image.axes[1:], image.alpha, image.metadata)
        layers = self._layers({0: (image, ())}, self._entries(0, image, False, record))
        for _, keywords, _ in layers:
            keywords["metadata"][ORIGIN_KEY]["paths"] = [str(path.resolve()) for path in paths]
        return layers

    def _entries(
        self, number: int, image: Image, is_scene: bool, stored: Record | None
    ) -> list[Entry]:
        entries = default_entries(number, image)
        path = Path(os.path.abspath(self.path))  # noqa: PTH100 (a link keeps its own name)
        stem = path.name if path.is_dir() and not is_zarr(path) else stem_of(path)
        for entry in entries:
            entry.channel_name = _channel(image, entry).name
            channel = entry.channel_name or f"channel {entry.channel}"
            parts = stem, is_scene and image.metadata.name, len(entries) > 1 and channel
            entry.name = " ".join(part for part in parts if part)
            try:
                entry.record = layer_record(stored, image, entry) if stored else None
            except ValueError as error:
                self.remarks.append(f"its record does not fit it: {error}")
        return entries

    def _layers(self, images: Mapping[int, Pyramid], entries: Sequence[Entry]) -> list[LayerData]:
        used = {entry.image: images[entry.image] for entry in entries}
        is_small = sum(nbytes(image) for image, _ in used.values()) <= EAGER_BYTES
        levels = {
            number: [np.asarray(image.pixels)] if is_small else [image.pixels, *coarser]
            for number, (image, coarser) in used.items()
        }
        if not any(entry.visible for entry in entries):
            entries = [entry.model_copy(update={"visible": True}) for entry in entries]
        return [self._layer(levels[one.image], used[one.image][0], one) for one in entries]

    def _layer(self, stored: Sequence[Pixels], image: Image, entry: Entry) -> LayerData:
        levels = [entry.part_of(image, level) for level in stored]
        keywords, stage = calibration_keywords(
            image.metadata, entry, self.units, self.path.is_dir()
        )
        origin: Plain = {"paths": [str(self.path.resolve())], "scene": entry.image}
        origin |= {"scene_name": image.metadata.name, "stage_position": stage}
        origin["channel"] = entry.channel if entry.source_channel is None else entry.source_channel
        metadata: Plain = {"axes": entry.axes, ORIGIN_KEY: origin}
        metadata |= {"channel_name": entry.channel_name} if entry.channel_name else {}
        metadata |= {METADATA_KEY: entry.record} if entry.record else {}
        keywords |= {"name": entry.name, "metadata": metadata, "visible": entry.visible}
        if entry.layer_type == "image":
            long = [level for level in levels if max(level.shape) >= _SAMPLED_SIDE]
            limits, origin["range"] = sampled_limits((long or levels[:1])[-1], entry.rgb)
            if image.dtype == np.uint8:
                origin["range"] = (0, 255)
                limits = (0, 255) if entry.rgb else limits
            keywords |= {"rgb": entry.rgb} | _display_keywords(image, entry, limits)
        y = len(entry.axes) - 2 - entry.rgb
        levels += coarser_levels(levels[-1], y, LONGEST_PLANE, _COARSEST_SIDE)
        keywords["multiscale"] = len(levels) > 1
        return levels if len(levels) > 1 else levels[0], keywords, entry.layer_type


def _pyramids(contents: Contents) -> list[Pyramid]:
    """Return a file's images, and then its labels."""
    images = [(image, contents.pyramids.get(at, ())) for at, image in enumerate(contents.images)]
    return [*images, *((labels.image, labels.pyramid) for labels in contents.labels)]


def _with_labels(contents: Contents, scenes: Sequence[int]) -> list[int]:
    """Return `scenes`, and the numbers among the `_pyramids` of the labels that go with them."""
    listed = enumerate(contents.labels, len(contents.images))
    is_wanted = bool(scenes) or not contents.images
    return [
        *scenes,
        *(at for at, labels in listed if is_wanted and labels.owner in (*scenes, None)),
    ]


def _movie_record(paths: Sequence[Path], ndim: int) -> Record | None:
    """Return the record of the first file, if that and the last are frames of one result."""
    with suppress(ValueError):
        first, last = (Record.from_dict(read_record(path)) for path in (paths[0], paths[-1]))
        prints = {one.source and one.source.fingerprint for one in (first, last)}
        if len(first.image_axes or "") == ndim and len(prints) == 1 and all(prints):
            return first
    return None


def _display_keywords(image: Image, entry: Entry, sampled: tuple[float, float]) -> Plain:
    if entry.display is not None:
        keywords = entry.display.model_dump(exclude={"table"})
        keywords["colormap"] = stored_colormap(entry.display)
    else:
        channel, (split, _) = _channel(image, entry), entry.axes_in(image)
        count = 1 if split is None else image.shape[split]
        keywords = {"contrast_limits": channel.limits or sampled}
        keywords |= (
            {} if entry.rgb else {"colormap": colormap_of(channel, entry.channel or 0, count)}
        )
        keywords |= {"blending": "additive"} if count > 1 else {}
    low, high = keywords["contrast_limits"]
    return keywords if -np.inf < low < high < np.inf else keywords | {"contrast_limits": sampled}


def _channel(image: Image, entry: Entry) -> Channel:
    channels, index = image.metadata.channels, entry.channel or 0
    is_sample = entry.channel is not None and "C" not in image.axes
    return channels[index] if index < len(channels) and not is_sample else Channel()

"""Turning the images of a file into the data and keywords of napari's layers."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...files.formats import open_file, stacked
from ...files.formats.base import reading
from ...files.scratch import nbytes
from ...image import Image
from ...image.metadata import Channel
from ..layers.images import METADATA_KEY, ORIGIN_KEY
from . import pixels
from .calibration import calibration_keywords
from .display import colormap_of, sampled_limits, stored_colormap
from .entries import Entry, LayerData, default_entries, stored_entries
from .pixels import InUse, OpenFile, layer_levels
from .records import record_from_file

# The coarsest level that is at least this long stands for a pyramid when limits are read.
_SAMPLED_SIDE = 1024


@dataclass
class LayerBuilder:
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

    def scenes(self, source: OpenFile, numbers: Sequence[int]) -> list[LayerData]:
        """Return the layers of some images of a file, which is closed if they are small."""
        scenes, record, labels = source.file.images, source.file.record, source.file.labels()
        images, chosen = [*scenes, *(image for _, image in labels)], numbers
        own = [at for at, (owner, _) in enumerate(labels, len(scenes)) if owner in chosen]
        numbers = [*chosen, *own]
        self.remarks += source.file.notes
        is_small = sum(nbytes(images[number]) for number in numbers) <= pixels.EAGER_BYTES
        levels = {
            number: [image.pixels[...]] if is_small else source.lazy_levels(image)
            for number, image in enumerate(images)
            if number in numbers
        }
        if is_small:
            source.close()
        entries = [entry for entry in stored_entries(record, images) if entry.image in numbers]
        if record and "layers" in record and not entries:
            self.remarks.append("its list of layers no longer fits its images, and was not used")
            record = None
        is_plain = not entries
        for number in chosen if is_plain else ():
            scene = scene_name(number, images[number])
            for entry in self._named_entries(
                number, images[number], scene if len(scenes) > 1 else ""
            ):
                entry.record = record and self._record(record, images[number], entry)
                # Scenes would add up to no real image. The last is shown, since napari selects it.
                entry.visible = number == chosen[-1]
                entries.append(entry)
        for number in own if is_plain else ():
            is_whole = images[number].dtype.kind in "ui"
            for entry in default_entries(number, images[number]):
                entry.name, entry.layer_type = (
                    images[number].metadata.name,
                    "labels" if is_whole else "image",
                )
                entry.visible = labels[number - len(scenes)][0] == chosen[-1]
                entries.append(entry)
        if not any(entry.visible for entry in entries):
            entries = [entry.model_copy(update={"visible": True}) for entry in entries]
        return [self._layer(levels[entry.image], images[entry.image], entry) for entry in entries]

    def stack(self, paths: Sequence[Path]) -> list[LayerData]:
        """Return the layers of files of one image each, stacked along a new axis.

        That has no name, unless the files are the result of a series.
        """
        try:
            record = _series_record(paths)
            image = stacked(paths, "T" if record else "Q")
        except ValueError as error:
            raise ValueError(f"{error}; open them one by one") from error
        is_small = nbytes(image) <= pixels.EAGER_BYTES
        data = image.pixels[...] if is_small else InUse(paths).lazy_levels(image)[0]
        layers = []
        for entry in self._named_entries(0, image, ""):
            entry.record = record and self._record(record, image, entry)
            layers.append(self._layer([data], image, entry))
        for _, keywords, _ in layers:
            keywords["metadata"][ORIGIN_KEY]["paths"] = [str(path.resolve()) for path in paths]
        return layers

    def _named_entries(self, number: int, image: Image, scene: str) -> list[Entry]:
        entries = default_entries(number, image)
        path = Path(os.path.abspath(self.path))  # noqa: PTH100 (a link keeps its own name)
        stem = path.name if path.is_dir() and path.suffix.lower() != ".zarr" else path.stem
        stem = stem[:-4] if stem.lower().endswith(".ome") else stem
        for entry in entries:
            entry.channel_name = _channel(image, entry).name
            channel = entry.channel_name or f"channel {entry.channel}"
            parts = (stem, scene, channel if len(entries) > 1 else "")
            entry.name = " ".join(filter(None, parts))
        return entries

    def _record(self, stored: Mapping[str, Any], image: Image, entry: Entry) -> Any:
        try:
            return record_from_file(stored, image, entry)
        except ValueError as error:
            self.remarks.append(f"its record cannot be read: {error}")
            return None

    def _layer(self, stored: Sequence[Any], image: Image, entry: Entry) -> LayerData:
        levels = layer_levels(stored, image, entry)
        keywords, stage = calibration_keywords(
            image.metadata, entry, self.units, self.path.is_dir()
        )
        origin: dict[str, Any] = {"paths": [str(self.path.resolve())], "scene": entry.image}
        origin |= {"scene_name": image.metadata.name, "stage_position": stage}
        origin["channel"] = entry.channel if entry.source_channel is None else entry.source_channel
        metadata: dict[str, Any] = {"axes": entry.axes, ORIGIN_KEY: origin}
        metadata |= {"channel_name": entry.channel_name} if entry.channel_name else {}
        metadata |= {METADATA_KEY: entry.record} if entry.record else {}
        keywords |= {"name": entry.name, "metadata": metadata, "visible": entry.visible}
        keywords["multiscale"] = len(levels) > 1
        if entry.layer_type == "image":
            long = [one for one in levels[: len(stored)] if max(one.shape) >= _SAMPLED_SIDE]
            with reading():
                limits, origin["range"] = sampled_limits((long or levels[:1])[-1], entry.rgb)
            if image.dtype == np.uint8:
                origin["range"] = (0, 255)
                limits = (0, 255) if entry.rgb else limits
            keywords |= {"rgb": entry.rgb} | _display_keywords(image, entry, limits)
        return levels if len(levels) > 1 else levels[0], keywords, entry.layer_type


def _series_record(paths: Sequence[Path]) -> dict[str, Any] | None:
    """Return the record that the first and the last file share, if it is that of a movie."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        with open_file(paths[0]) as first, open_file(paths[-1]) as last:
            prints = {(one.record or {})["source"]["fingerprint"] for one in (first, last)}
        is_movie = len((first.record or {})["image_axes"]) == len(first.images[0].axes) + 1
        return first.record if is_movie and len(prints) == 1 else None
    return None


def scene_name(number: int, image: Image) -> str:
    """Return what the chooser and the layers call a scene."""
    return image.metadata.name or f"image {number}"


def _display_keywords(image: Image, entry: Entry, sampled: tuple[float, float]) -> dict[str, Any]:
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

"""Where each layer lies in a file, and what the file's format cannot say about it.

The writer lists an entry for each layer in the record, under "layers". For any other file the
reader works the entries out from the axes, so both kinds open by one path.
"""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import AliasChoices, BaseModel, Field, FiniteFloat

from ...checks import Pixels
from ...files.formats import Contents
from ...files.formats.contents import Plain
from ...image import Image

LayerData = tuple[Pixels | list[Pixels], Plain, str]


def _stored_as(key: str, name: str, **options: Any) -> Any:
    """Return a field that has another `key` in files, which the format of records fixes."""
    return Field(validation_alias=AliasChoices(key, name), serialization_alias=key, **options)


class Axis(BaseModel):
    """One axis of a layer, as napari had it."""

    label: str | None = None
    scale: FiniteFloat
    translate: FiniteFloat
    unit: str


class DisplaySettings(BaseModel):
    """How a layer was shown. `table` holds its colormap as 256 colours in hexadecimal."""

    colormap: str
    table: str = Field(pattern="^([0-9a-f]{8}){256}$")
    contrast_limits: tuple[FiniteFloat, FiniteFloat]
    gamma: FiniteFloat = Field(gt=0)
    opacity: float = Field(ge=0, le=1)
    blending: Literal[
        "translucent", "translucent_no_depth", "additive", "minimum", "opaque", "multiplicative"
    ]


class Entry(BaseModel):
    """One layer of a file.

    Attributes
    ----------
    image, channel
        The number of its image, and its index along that image's C if it is one channel of it.
    axes, file_axes
        The names of the layer's axes, and those that the same axes have in the file.
    source_channel
        The channel of the raw file that it stems from.
    """

    image: int = Field(ge=0)
    channel: int | None = Field(default=None, ge=0)
    axes: str = Field(pattern="^[A-Z]{2,}$")
    file_axes: str = _stored_as("stored", "file_axes", pattern="^[A-Z]{2,}$")
    name: str | None = None
    layer_type: Literal["image", "labels"] = "image"
    rgb: bool = False
    visible: bool = True
    grid: list[Axis] | None = None
    display: DisplaySettings | None = _stored_as("looks", "display", default=None)
    channel_name: str | None = None
    source_channel: int | None = None
    record: Plain | None = None

    def axes_in(self, image: Image) -> tuple[int | None, list[int | None]]:
        """Return the image's axis of channels, and its axis for each of the layer's.

        None stands for an axis of length 1 that the file's reader left out.
        """
        unused: list[str | None] = list(image.axes)

        def take(letter: str) -> int | None:
            if letter not in unused:
                return None
            unused[axis := unused.index(letter)] = None
            return axis

        split = None if self.channel is None else take("C" if "C" in unused else "S")
        return split, [take(letter) for letter in self.file_axes]

    def part_of(self, image: Image, level: Pixels) -> Pixels:
        """Return the layer's part of a level of the image."""
        split, axes = self.axes_in(image)
        kept = sorted(axis for axis in axes if axis is not None)
        index = tuple(
            slice(None) if axis in kept else self.channel if axis == split else 0
            for axis in range(len(image.axes))
        )
        order = [kept.index(axis) for axis in axes if axis is not None]
        spread = tuple(None if axis is None else slice(None) for axis in axes)
        part: Pixels = level[index].transpose(order)[spread]
        return part

    def fits(self, images: Mapping[int, Image]) -> bool:
        """Tell whether the entry is still true of a file, which may have been edited since."""
        if self.image not in images or len(self.axes) != len(self.file_axes):
            return False
        shape = images[self.image].shape
        split, axes = self.axes_in(images[self.image])
        colours = axes[-1] is not None and shape[axes[-1]] in (3, 4)
        return (
            all(length == 1 or axis in (split, *axes) for axis, length in enumerate(shape))
            and (self.channel or 0) < (1 if split is None else shape[split])
            and (self.grid is None or len(self.grid) == len(self.axes) - self.rgb)
            and (colours or not self.rgb)
        )


def stored_entries(contents: Contents) -> tuple[list[Entry], list[int]]:
    """Return the entries that the writer stored, and their numbers for the images and the labels.

    There are no entries if they are garbled or no longer fit.
    """
    every = [*contents.images, *(labels.image for labels in contents.labels)]
    try:
        entries = [Entry.model_validate(entry) for entry in (contents.record or {})["layers"]]
    except (ValueError, TypeError):
        entries = []
    # Labels may lie between the images in a file, and a reader lists them last.
    labelled = {entry.image for entry in entries if entry.layer_type == "labels"}
    numbers = sorted(range(len(every)), key=labelled.__contains__)
    images = dict(zip(numbers, every, strict=True))
    is_whole = {entry.image for entry in entries} == images.keys()
    return entries if is_whole and all(entry.fits(images) for entry in entries) else [], numbers


def default_entries(number: int, image: Image) -> list[Entry]:
    """Return an entry for each channel, with the plane last and no other axis of length 1."""
    names = image.axes
    lengths = dict(zip(names, image.shape, strict=True))
    rgb = lengths.get("S") == 3 or (lengths.get("S") == 4 and image.alpha)
    split = next((letter for letter in ("C" if rgb else "CS") if letter in names), "")
    last = [letter for letter in ("YXS" if rgb else "YX") if letter in names]
    others = [
        letter
        for letter, length in zip(names, image.shape, strict=True)
        if letter not in (split, *last) and length > 1
    ]
    # A single line is shown as a plane of one row.
    axes = "".join(others + last).rjust(2 + rgb, "Q")
    return [
        Entry(image=number, channel=at, source_channel=at, axes=axes, file_axes=axes, rgb=rgb)
        for at in (range(lengths[split]) if split else [None])
    ]

"""Where each layer lies in a file, and what the file's format cannot say about it.

The writer lists an entry for each layer in the record, under "layers". For any other file the
reader works the entries out from the axes, so both kinds open by one path.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from pydantic import BaseModel, Field, FiniteFloat

from ...files.axis_names import plain_letters
from ...image import Image

LayerData = tuple[Any, dict[str, Any], str]


class Axis(BaseModel):
    """One axis of a layer, as napari had it."""

    label: str | None = None
    scale: FiniteFloat
    translate: FiniteFloat
    unit: str


class Looks(BaseModel):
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
    axes, stored
        The letters of the layer's axes, and those that the same axes have in the file.
    source_channel
        The channel of the raw file that it stems from.
    """

    image: int = Field(ge=0)
    channel: int | None = Field(default=None, ge=0)
    axes: str = Field(pattern="^[A-Z]{2,}$")
    stored: str = Field(pattern="^[A-Z]{2,}$")
    name: str | None = None
    layer_type: Literal["image", "labels"] = "image"
    rgb: bool = False
    visible: bool = True
    grid: list[Axis] | None = None
    looks: Looks | None = None
    channel_name: str | None = None
    source_channel: int | None = None
    record: dict[str, Any] | None = None

    def places(self, image: Image) -> tuple[int | None, list[int | None]]:
        """Return the image's axis of channels, and its axis for each of the layer's.

        None stands for an axis of length 1 that the file's reader left out.
        """
        letters: list[str | None] = list(plain_letters(image.axes))

        def take(letter: str) -> int | None:
            if letter not in letters:
                return None
            letters[axis := letters.index(letter)] = None
            return axis

        split = None if self.channel is None else take("C" if "C" in letters else "S")
        return split, [take(letter) for letter in self.stored]

    def fits(self, images: Sequence[Image]) -> bool:
        """Tell whether the entry is still true of a file, which may have been edited since."""
        if self.image >= len(images) or len(self.axes) != len(self.stored):
            return False
        shape = images[self.image].shape
        split, places = self.places(images[self.image])
        colours = places[-1] is not None and shape[places[-1]] in (3, 4)
        return (
            all(length == 1 or axis in (split, *places) for axis, length in enumerate(shape))
            and (self.channel or 0) < (1 if split is None else shape[split])
            and (self.grid is None or len(self.grid) == len(self.axes) - self.rgb)
            and (colours or not self.rgb)
        )


def stored_entries(record: Mapping[str, Any] | None, images: Sequence[Image]) -> list[Entry]:
    """Return the entries that the writer stored; none if they are garbled or no longer fit."""
    try:
        entries = [Entry.model_validate(entry) for entry in (record or {}).get("layers", ())]
    except (ValueError, TypeError):
        return []
    is_whole = {entry.image for entry in entries} == set(range(len(images)))
    return entries if is_whole and all(entry.fits(images) for entry in entries) else []


def plain_entries(number: int, image: Image) -> list[Entry]:
    """Return an entry for each channel, with the plane last and no other axis of length 1."""
    letters = plain_letters(image.axes)
    lengths = dict(zip(letters, image.shape, strict=True))
    rgb = lengths.get("S") == 3 or (lengths.get("S") == 4 and image.alpha)
    split = next((letter for letter in ("C" if rgb else "CS") if letter in letters), "")
    last = [letter for letter in ("YXS" if rgb else "YX") if letter in letters]
    others = [
        letter
        for letter, length in zip(letters, image.shape, strict=True)
        if letter not in (split, *last) and length > 1
    ]
    # A single line is shown as a plane of one row.
    axes = "".join(others + last).rjust(2 + rgb, "Q")
    return [
        Entry(image=number, channel=index, source_channel=index, axes=axes, stored=axes, rgb=rgb)
        for index in (range(lengths[split]) if split else [None])
    ]

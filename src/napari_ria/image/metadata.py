"""What a source says about an image besides its pixels, in terms that every format shares.

Whatever it does not state is absent here. Nothing has a default that could pass for a
measurement.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple


class Quantity(NamedTuple):
    """A length or a duration. The unit is a symbol of OME, such as "µm" or "s", or else empty."""

    value: float
    unit: str


@dataclass(frozen=True)
class Channel:
    """One channel's name and looks.

    Attributes
    ----------
    colour
        Red, green and blue of its brightest value, from 0 to 255.
    table
        Colours from the dimmest value to the brightest, if they are no plain ramp up to `colour`.
    limits
        The values that are shown as the dimmest and the brightest.
    """

    name: str | None = None
    colour: tuple[int, int, int] | None = None
    table: tuple[tuple[int, int, int], ...] | None = None
    limits: tuple[float, float] | None = None


@dataclass(frozen=True)
class Metadata:
    """One image's name, calibration and channels.

    Attributes
    ----------
    steps
        The distance between neighbouring samples, by the letter of the axis.
    position
        Where the first sample lies on the stage, by the letter of the axis.
    channels
        One for each index along C, or one in all without that axis; or none.
    description
        What other programs are to show about the image.
    """

    name: str | None = None
    steps: Mapping[str, Quantity] = field(default_factory=dict)
    position: Mapping[str, Quantity] = field(default_factory=dict)
    channels: tuple[Channel, ...] = ()
    description: str = ""

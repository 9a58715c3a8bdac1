"""What a source says about an image besides its pixels, in terms that every format shares.

Whatever it does not state is absent here. Nothing has a default that could pass for a
measurement.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

#: Red, green and blue, from 0 to 255.
Colour = tuple[int, int, int]

#: The colours that microscopes' programs call by name.
COLOURS: dict[str, Colour] = {
    "red": (255, 0, 0),
    "green": (0, 255, 0),
    "blue": (0, 0, 255),
    "cyan": (0, 255, 255),
    "magenta": (255, 0, 255),
    "yellow": (255, 255, 0),
    "gray": (255, 255, 255),
}

_PREFIXES = {"p": "pico", "n": "nano", "µ": "micro", "m": "milli", "": ""}
#: The units that metadata may have, by their symbols in OME, with their names in pint and OME-Zarr.
LENGTH_NAMES = {f"{short}m": f"{long}meter" for short, long in _PREFIXES.items()}
LENGTH_NAMES |= {"cm": "centimeter", "dm": "decimeter", "km": "kilometer"}
LENGTH_NAMES |= {"Å": "angstrom", "in": "inch"}
TIME_NAMES = {f"{short}s": f"{long}second" for short, long in _PREFIXES.items()}
TIME_NAMES |= {"fs": "femtosecond", "min": "minute", "h": "hour", "d": "day"}
_SYMBOLS = {name: symbol for symbol, name in (LENGTH_NAMES | TIME_NAMES).items()}
# To pint these mean something else, or nothing.
_ALIASES = {"å": "angstrom", "a": "angstrom", "micron": "micrometer", "microns": "micrometer"}


def units_along(axis: str) -> Mapping[str, str]:
    """Return the names of the units that fit an axis, by their symbols."""
    return TIME_NAMES if axis == "T" else LENGTH_NAMES if axis in "ZYX" else {}


@cache
def symbol_of(unit: str) -> str | None:
    """Return the symbol of a length or a duration, however it is spelt.

    Examples
    --------
    >>> symbol_of("Microns"), symbol_of("sec"), symbol_of("pixel")
    ('µm', 's', None)
    """
    import pint

    word = unit.strip().lower()
    try:
        return _SYMBOLS.get(pint.get_application_registry().get_name(_ALIASES.get(word, word)))
    except pint.PintError:
        return None


class Quantity(NamedTuple):
    """A length or a duration. The unit is a symbol of OME, such as "µm" or "s", or else empty."""

    value: float
    unit: str

    def to(self, unit: str) -> float:
        """Return the value in another unit."""
        if unit == self.unit:
            return self.value
        import pint

        value = pint.get_application_registry().Quantity(self.value, self.unit).m_as(unit)
        # Fourteen digits hide the rounding that makes 250 nm into 0.25000000000000006 µm.
        return float(f"{value:.14g}")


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
    colour: Colour | None = None
    table: tuple[Colour, ...] | None = None
    limits: tuple[float, float] | None = None

    def colours(self) -> NDArray[np.uint8] | None:
        """Return 256 colours from the dimmest value to the brightest, if it states any."""
        if self.table is not None:
            return np.array([*self.table, *self.table[-1:] * 256][:256], np.uint8)
        return self.colour and np.outer(np.arange(256) / 255, self.colour).round().astype(np.uint8)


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

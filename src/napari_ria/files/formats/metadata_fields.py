"""From the ways in which files state sizes and colours to the fields of `Metadata`.

Metadata are often garbled or mere placeholders. Whatever is no real statement becomes None.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...image import Image
from ...image.metadata import Channel, Metadata, Quantity
from .base import is_ramp

#: Micrometres in the lengths that resolutions are counted in.
INCH, CENTIMETRE, METRE = 25_400.0, 10_000.0, 1e6

_PREFIXES = {"p": ("pico", 1e-12), "n": ("nano", 1e-9), "µ": ("micro", 1e-6), "m": ("milli", 1e-3)}
_PREFIXES[""] = "", 1.0
#: The usual lengths by their symbols in OME: in metres, and by name in OME-Zarr and pint.
LENGTHS = {f"{short}m": (size, f"{long}meter") for short, (long, size) in _PREFIXES.items()}
LENGTHS |= {"cm": (0.01, "centimeter"), "dm": (0.1, "decimeter"), "km": (1e3, "kilometer")}
LENGTHS |= {"Å": (1e-10, "angstrom"), "in": (0.0254, "inch")}
LENGTH_NAMES = {symbol: name for symbol, (_, name) in LENGTHS.items()}
TIME_NAMES = {f"{short}s": f"{long}second" for short, (long, _) in _PREFIXES.items()}
TIME_NAMES |= {"fs": "femtosecond", "min": "minute", "h": "hour", "d": "day"}
_ALSO = {"Å": "å a ångström", "µm": "μm um micron", "in": "inches", "µs": "μs us usec"}
_ALSO |= {"ms": "msec", "s": "sec", "h": "hr"}
_COLOURS = {
    "red": (255, 0, 0),
    "green": (0, 255, 0),
    "blue": (0, 0, 255),
    "cyan": (0, 255, 255),
    "magenta": (255, 0, 255),
    "yellow": (255, 255, 0),
    "gray": (255, 255, 255),
}
# What is written where no size is known: the dots per inch of screens, those that cameras and
# plotting programs propose for print, and one dot per unit.
_PLACEHOLDER_DPI = (
    *(72, 96, 120, 144, 192),
    *(100, 150, 180, 200, 240, 300, 350),
    *(1, INCH / CENTIMETRE, INCH / METRE),
)


def number(value: Any, factor: float = 1) -> float | None:
    """Return `factor` times a number, a text or a (numerator, denominator), if that is finite."""
    try:
        found = factor * (value[0] / value[1] if isinstance(value, tuple) else float(value))
    except (ArithmeticError, LookupError, TypeError, ValueError):
        return None
    return found if math.isfinite(found) else None


def label(value: Any) -> str | None:
    """Return a name, unless it is blank or no text."""
    return (value.strip() or None) if isinstance(value, str) else None


def quantity(axis: str, value: Any, unit: Any) -> Quantity | None:
    """Return a duration along T or a length along X, Y or Z, with the unit's usual symbol."""
    found, word = number(value), (label(unit) or "").lower()
    if found is None or axis not in "TZYX":
        return None
    word = word.replace("metre", "meter")
    for symbol, name in (TIME_NAMES if axis == "T" else LENGTH_NAMES).items():
        spellings = name, *_ALSO.get(symbol, "").split()
        if word in (symbol, *spellings) or word.removesuffix("s") in spellings:
            return Quantity(found, symbol)
    return None


def quantities(given: Mapping[str, tuple[Any, Any]]) -> dict[str, Quantity]:
    """Return the quantities among a (value, unit) for each axis."""
    return {axis: found for axis, pair in given.items() if (found := quantity(axis, *pair))}


def steps(given: Mapping[str, tuple[Any, Any]]) -> dict[str, Quantity]:
    """Do as `quantities` does; a step of 0 stands for one that is not known."""
    return {axis: step for axis, step in quantities(given).items() if step.value > 0}


def pixel_size(resolution: Sequence[Any], per: float | None) -> dict[str, Quantity]:
    """Return the steps for the pixels along X and Y in a length of `per` micrometres."""
    counts = [number(count) or 0 for count in resolution]
    if not per or min(counts) <= 0:
        return {}
    for dpi in _PLACEHOLDER_DPI:
        # Whole dots per centimetre are up to 1.3% off the inch's value.
        usual = dpi * per / INCH
        whole = (int(usual), round(usual)) if per >= CENTIMETRE else ()
        if all(math.isclose(n, usual, rel_tol=1e-3) or n in whole for n in counts):
            return {}
    return steps({axis: (per / count, "µm") for axis, count in zip("XY", counts, strict=True)})


def limits(low: Any, high: Any) -> tuple[float, float] | None:
    """Return a range for display, unless it is empty."""
    low, high = number(low), number(high)
    return None if low is None or high is None or low >= high else (low, high)


def named_colour(name: Any) -> tuple[int, int, int] | None:
    """Return the colour of a plain name such as "Green"."""
    return _COLOURS.get(str(name).lower())


def packed_colour(value: Any, shift: int = 0) -> tuple[int, int, int] | None:
    """Return the colour in an integer whose blue starts `shift` bits up, below green and red."""
    if (found := number(value)) is None:
        return None
    red, green, blue = (int(found) >> shift & 0xFFFFFF).to_bytes(3)
    return (red, green, blue) if red or green or blue else None


def channel_from_table(table: NDArray[Any]) -> Channel:
    """Return a channel that is shown through an (N, 3) look-up table of 8-bit colours."""
    if len(table) < 2 or not is_ramp(table):
        return Channel()
    rows = tuple((red, green, blue) for red, green, blue in table.tolist())
    plain = np.outer(np.linspace(0, 1, len(table)), table[-1])
    return Channel(colour=rows[-1], table=None if np.abs(table - plain).max() < 1.5 else rows)


def for_axes(metadata: Metadata, axes: str, shape: Sequence[int]) -> Metadata:
    """Return the part of `metadata` that applies to an image with these axes."""
    count = shape[axes.index("C")] if "C" in axes else 1
    channels = metadata.channels
    fits = len(channels) == count and any(channel != Channel() for channel in channels)
    return replace(
        metadata,
        steps={axis: step for axis, step in metadata.steps.items() if axis in axes},
        channels=channels if fits else (),
    )


def with_unique_names(images: list[Image]) -> list[Image]:
    """Return a file's images, numbered in their names where those do not tell them apart."""
    if len(images) < 2:
        return images
    counts = Counter(image.metadata.name for image in images)
    named = []
    for index, image in enumerate(images):
        name = image.metadata.name
        if name is None or counts[name] > 1:
            name = f"{name}, image {index}" if name else f"image {index}"
        named.append(replace(image, metadata=replace(image.metadata, name=name)))
    return named

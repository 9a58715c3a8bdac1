"""From the ways in which files state sizes and colours to the fields of `Metadata`.

Metadata are often garbled or mere placeholders. Whatever is no real statement is left out.
"""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ....image.metadata import COLOURS, Channel, Colour, Quantity, symbol_of, units_along
from ..contents import Plain

#: Micrometres in the lengths that resolutions are counted in.
INCH, CENTIMETRE, METRE = 25_400.0, 10_000.0, 1e6

GAPS_NOTE = "some of its planes or parts of them were never acquired, and are zero"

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
    # A change of unit leaves stray digits.
    return None if not math.isfinite(found) else found if factor == 1 else float(f"{found:.12g}")


def label(value: object) -> str | None:
    """Return a name, unless it is blank or no text."""
    return (value.strip() or None) if isinstance(value, str) else None


def quantity(axis: str, value: object, unit: object) -> Quantity | None:
    """Return a duration along T or a length along Z, Y or X."""
    if (found := number(value)) is None or (symbol := symbol_of(str(unit))) not in units_along(
        axis
    ):
        return None
    return Quantity(found, str(symbol))


def quantities(given: Mapping[str, tuple[object, object]]) -> dict[str, Quantity]:
    """Return the quantities among a (value, unit) for each axis."""
    return {axis: found for axis, pair in given.items() if (found := quantity(axis, *pair))}


def steps(given: Mapping[str, tuple[object, object]]) -> dict[str, Quantity]:
    """Do as `quantities` does, for distances: they have no sign, and 0 means not known."""
    return {a: Quantity(abs(size), unit) for a, (size, unit) in quantities(given).items() if size}


def in_unit(values: Mapping[str, object], unit: str = "µm") -> dict[str, tuple[object, object]]:
    """Return lengths with their `unit`, and a time with seconds."""
    return {axis: (value, "s" if axis == "T" else unit) for axis, value in values.items()}


def pixel_size(resolution: Sequence[object], per: float | None) -> dict[str, Quantity]:
    """Return the steps for so many pixels along X and Y in a length of `per` micrometres."""
    counts = [number(count) or 0 for count in resolution]
    if not per or min(counts) <= 0:
        return {}
    for dpi in _PLACEHOLDER_DPI:
        # Whole dots per centimetre are up to 1.3% off the inch's value.
        usual = dpi * per / INCH
        whole = (int(usual), round(usual)) if per >= CENTIMETRE else ()
        if all(math.isclose(n, usual, rel_tol=1e-3) or n in whole for n in counts):
            return {}
    return steps({a: (number(1 / count, per), "µm") for a, count in zip("XY", counts, strict=True)})


def time_step(seconds: ArrayLike, notes: list[str]) -> float | None:
    """Return the mean interval of frames, unless one lies a quarter of it from its place."""
    times = np.asarray(seconds, float)
    if len(times) < 2 or not np.isfinite(times).all() or not times[-1] > times[0]:
        return None
    even, step = np.linspace(times[0], times[-1], len(times), retstep=True)
    if np.abs(times - even).max() <= step / 4:
        return float(step)
    notes.append("its frames are unevenly spaced in time, so it has no time step")
    return None


def with_rows(axes: str, sizes: dict[str, float | None], notes: list[str]) -> str:
    """Return the axes of an XZ section or a line scan with Y for its rows, and mend `sizes`."""
    rows = [letter for letter in axes if letter not in "XCS"][-1]
    sizes["Y"] = sizes.get("Z") if rows == "Z" else None
    notes.append(f"its rows run along {rows}, and are labelled Y")
    return axes.replace(rows, "Y")


def limits(low: object = None, high: object = None) -> tuple[float, float] | None:
    """Return a range for display, unless it is empty."""
    start, end = number(low), number(high)
    return None if start is None or end is None or start >= end else (start, end)


def named_colour(name: object) -> Colour | None:
    """Return the colour of a plain name such as "Green"."""
    return COLOURS.get(str(name).lower())


def packed_colour(value: object, shift: int = 0) -> Colour | None:
    """Return the colour in an integer whose blue starts `shift` bits up, below green and red."""
    red, green, blue = (int(number(value) or 0) >> shift & 0xFFFFFF).to_bytes(3)
    return (red, green, blue) if red or green or blue else None


def is_ramp(colours: NDArray[np.integer]) -> bool:
    """Tell whether an (N, 3) table of 8-bit colours is a look-up table for intensities.

    Such a table follows a smooth path, bar a few marks such as those of HiLo. The palette of a
    quantised picture jumps or, if it is sorted, zigzags; its numbers are no measure of anything.
    """
    changes = np.diff(colours.astype(int), axis=0)
    jumps = np.abs(changes).max(axis=1) > 32
    # Rounding alone can turn a channel back by one level.
    reversals = (changes[1:] * changes[:-1]).sum(axis=1) < -3
    return bool(max(jumps.sum(), reversals.sum()) < 0.1 * len(changes))


def channel_from_table(table: NDArray[np.integer]) -> Channel:
    """Return a channel that is shown through an (N, 3) look-up table of 8-bit colours."""
    rows = tuple((red, green, blue) for red, green, blue in table.tolist())
    plain = np.outer(np.arange(len(table)) / 255, table[-1])
    return Channel(colour=rows[-1], table=None if np.abs(table - plain).max() < 1.5 else rows)


def parse_record(text: str | bytes | None) -> Plain | None:
    """Return a stored record; a garbled one is no reason to refuse the image."""
    try:
        values = json.loads(text or "null")
    except (ValueError, TypeError):
        return None
    return values if isinstance(values, dict) else None

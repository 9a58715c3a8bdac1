"""Scale, position, units and axis labels, from a file's metadata to a layer's keywords."""

from collections.abc import Mapping, Sequence

import numpy as np
import pint

from ...files.formats.contents import Plain
from ...image.metadata import Metadata, Quantity
from .entries import Axis, Entry

_DEFAULT_UNITS = {"[length]": "micrometer", "[time]": "second"}
# Below this many µm a pixel is an electron microscope's, and keeps the unit of its file.
_FINEST_LIGHT_PIXEL = 0.005


def dimension_of(unit: str) -> str | None:
    """Return "[length]" or "[time]"; None for pixels and for any other unit."""
    try:
        dimension = str(pint.get_application_registry().Unit(unit).dimensionality)
    except Exception:
        # pint's parser raises errors of many kinds at text that is no unit.
        return None
    return dimension if dimension in _DEFAULT_UNITS else None


def calibration_keywords(
    metadata: Metadata, entry: Entry, units: Mapping[str, str], is_translated: bool
) -> tuple[Plain, Plain]:
    """Return a layer's scale, translate, units and labels, and the rest of its stage position.

    napari 0.6 draws the numbers whatever their units, so all lengths get one unit and all times
    one: that in `units` for the dimension, which is the viewer's, if there is one.

    A stage position becomes the layer's `translate` only if `is_translated`. Otherwise a second
    file would open far outside the view.
    """
    names = entry.axes[: len(entry.axes) - entry.rgb]
    plain = [Axis(label=None, scale=1, translate=0, unit="pixel")] * len(names)
    axes = list(entry.grid or plain)
    steps = {a: step for a, step in metadata.steps.items() if dimension_of(step.unit)}
    wanted = _units_of(steps, axes) | dict(units)
    stage = {a: at for a, at in metadata.position.items() if dimension_of(at.unit)}
    scale, translate, axis_units = [], [], []
    for letter, axis in zip(entry.file_axes, axes, strict=False):
        if entry.grid is None and (bare := metadata.steps.get(letter)) and not bare.unit:
            shift = metadata.position.get(letter, Quantity(0.0, "")).value
            axis = Axis(scale=bare.value, translate=shift * is_translated, unit="pixel")
        size, unit = steps.get(letter, (abs(axis.scale), axis.unit))
        dimension = dimension_of(unit)
        name = wanted[dimension] if dimension else unit if _is_unit(unit) else "pixel"
        start = axis.translate if dimension == dimension_of(axis.unit) else 0.0
        if dimension:
            size = Quantity(size, unit).to(name)
            start = start and Quantity(start, axis.unit).to(name)
        if dimension and letter in stage and dimension_of(stage[letter].unit) == dimension:
            at = stage[letter].to(name)
            start = at if is_translated and entry.grid is None else start
            stage[letter] = Quantity(at - start, name)
        scale.append(float(np.copysign(size or 1, axis.scale)))
        translate.append(start)
        axis_units.append(name)
    labels = [
        axis.label or (str(index - len(names)) if letter == "Q" else letter)
        for index, (letter, axis) in enumerate(zip(names, axes, strict=True))
    ]
    keywords = {"scale": scale, "translate": translate, "units": axis_units, "axis_labels": labels}
    return keywords, {letter: list(at) for letter, at in stage.items() if at.value}


def _is_unit(unit: str) -> bool:
    return unit.isidentifier() and unit in pint.get_application_registry()


def _units_of(steps: Mapping[str, Quantity], saved: Sequence[Axis]) -> dict[str, str]:
    """Return the unit of lengths and of times for a file that is the first in its viewer."""
    units, step = dict(_DEFAULT_UNITS), steps.get("X")
    is_length = step and dimension_of(step.unit) == "[length]"
    if step and is_length and step.to("µm") < _FINEST_LIGHT_PIXEL:
        units["[length]"] = "angstrom" if step.unit == "Å" else "nanometer"
    return units | {kind: axis.unit for axis in saved if (kind := dimension_of(axis.unit))}

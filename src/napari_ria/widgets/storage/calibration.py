"""Scale, position, units and axis labels, from a file to a layer and back."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pint

from ...files.formats.export.ome_zarr import LENGTH_NAMES, TIME_NAMES
from ...metadata import Metadata, Quantity
from .entries import Axis, Entry

_SYMBOLS = {name: symbol for symbol, name in (LENGTH_NAMES | TIME_NAMES).items()}
_USUAL = {"[length]": "micrometer", "[time]": "second"}
# Below this many µm a pixel is an electron microscope's, and keeps the unit of its file.
_FINEST_LIGHT_PIXEL = 0.005


def dimension_of(unit: str) -> str | None:
    """Return "[length]" or "[time]"; None for pixels and for any other unit."""
    try:
        dimension = str(pint.get_application_registry().Unit(unit).dimensionality)
    except Exception:
        # pint's parser raises errors of many kinds at text that is no unit.
        return None
    return dimension if dimension in _USUAL else None


def _convert(value: float, old: str, new: str) -> float:
    if old == new:
        return float(value)
    # Fourteen digits hide the rounding that makes 250 nm into 0.25000000000000006 µm.
    return float(f"{pint.get_application_registry().Quantity(value, old).m_as(new):.14g}")


def placed(
    description: Metadata, entry: Entry, units: Mapping[str, str], is_translated: bool
) -> tuple[dict[str, Any], dict[str, list[Any]]]:
    """Return a layer's keywords of placement, and the stage position that they leave out.

    napari 0.6 draws the numbers whatever their units, so all lengths get one unit and all times
    one: that in `units` for the dimension, which is the viewer's, if there is one.

    A stage position becomes the layer's `translate` only if `is_translated`. Otherwise a second
    file would open far outside the view.
    """
    letters = entry.axes[: len(entry.axes) - entry.rgb]
    plain = [Axis(label=None, scale=1, translate=0, unit="pixel")] * len(letters)
    axes = list(entry.grid or plain)
    steps = {a: step for a, step in description.steps.items() if dimension_of(step.unit)}
    wanted = _units_of(steps, axes) | dict(units)
    stage = {a: at for a, at in description.position.items() if dimension_of(at.unit)}
    scale, translate, names = [], [], []
    for letter, axis in zip(entry.stored, axes, strict=False):
        size, unit = steps.get(letter, (abs(axis.scale), axis.unit))
        dimension = dimension_of(unit)
        name = wanted[dimension] if dimension else unit if _is_unit(unit) else "pixel"
        start = axis.translate if dimension == dimension_of(axis.unit) else 0.0
        if dimension:
            size = _convert(size, unit, name)
            start = start and _convert(start, axis.unit, name)
        if dimension and letter in stage and dimension_of(stage[letter].unit) == dimension:
            at = _convert(*stage[letter], name)
            start = at if is_translated and entry.grid is None else start
            stage[letter] = Quantity(at - start, name)
        scale.append(float(np.copysign(size or 1, axis.scale)))
        translate.append(start)
        names.append(name)
    labels = [
        axis.label or (str(index - len(letters)) if letter == "Q" else letter)
        for index, (letter, axis) in enumerate(zip(letters, axes, strict=True))
    ]
    keywords = {"scale": scale, "translate": translate, "units": names, "axis_labels": labels}
    return keywords, {letter: list(at) for letter, at in stage.items() if at.value}


def _is_unit(unit: str) -> bool:
    return unit.isidentifier() and unit in pint.get_application_registry()


def _units_of(steps: Mapping[str, Quantity], saved: Sequence[Axis]) -> dict[str, str]:
    units = dict(_USUAL)
    if "X" in steps and dimension_of((step := steps["X"]).unit) == "[length]":
        is_fine = _convert(*step, "micrometer") < _FINEST_LIGHT_PIXEL
        units["[length]"] = "angstrom" if step.unit == "Å" else "nanometer"
        units = units if is_fine else dict(_USUAL)
    return units | {kind: axis.unit for axis in saved if (kind := dimension_of(axis.unit))}


def grid_of(state: Mapping[str, Any]) -> list[Axis]:
    """Return a layer's axes, from the state that napari hands to a writer."""
    columns = (state[key] for key in ("axis_labels", "scale", "translate", "units"))
    return [
        Axis(
            label=None if re.fullmatch(r"(axis )?-?\d+", label) else label,
            scale=scale,
            translate=translate,
            unit=f"{unit:D}",
        )
        for label, scale, translate, unit in zip(*columns, strict=True)
    ]


def measured(
    grid: Sequence[Axis], letters: str, stage: Mapping[str, Sequence[Any]]
) -> tuple[dict[str, Quantity], dict[str, Quantity], list[str]]:
    """Return the steps and the position of axes with these letters, and what OME cannot state.

    A number without a unit of length or time is no measurement, and is not passed on as one.
    """
    steps, unstated = {}, []
    position = {letter: Quantity(*at) for letter, at in stage.items()}
    for letter, axis in zip(letters, grid, strict=False):
        dimension = "[time]" if letter == "T" else "[length]" if letter in "ZYX" else ""
        if dimension != dimension_of(axis.unit) or axis.scale <= 0:
            if (axis.scale, axis.translate, axis.unit) != (1, 0, "pixel"):
                unstated.append(letter)
            continue
        name = axis.unit if axis.unit in _SYMBOLS else _USUAL[dimension]
        steps[letter] = Quantity(_convert(axis.scale, axis.unit, name), _SYMBOLS[name])
        at = _convert(axis.translate, axis.unit, name)
        if letter in position and dimension_of(position[letter].unit) == dimension:
            at += _convert(*position[letter], name)
        if at or letter in position:
            position[letter] = Quantity(at, _SYMBOLS[name])
    return steps, position, unstated


def lost_transforms(state: Mapping[str, Any]) -> list[str]:
    """Return the parts of a layer's placement that neither format holds."""
    is_changed = {
        "rotation": not np.allclose(state["rotate"], np.eye(len(state["rotate"]))),
        "shear": not np.allclose(state["shear"], 0),
        "affine transform": not np.allclose(state["affine"], np.eye(len(state["affine"]))),
    }
    return [name for name, changed in is_changed.items() if changed]

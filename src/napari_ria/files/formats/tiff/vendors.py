"""The calibration of MetaMorph's STK, Zeiss's LSM and Aperio's SVS, which tifffile decodes."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from ....image.metadata import Channel, Metadata
from .. import metadata_fields as fields

KINDS = ("stk", "lsm", "svs")


def describe(plain: Metadata, tiff: Any, kind: str) -> Metadata:
    """Return what a file of one of the `KINDS` states, in place of its plain tags' pixel size."""
    channels = plain.channels
    given: dict[str, tuple[Any, Any]]
    if kind == "svs":
        size = re.search(r"\|\s*MPP\s*=\s*([^|]*)", tiff.pages.first.description)
        given = dict.fromkeys("XY", (size and size[1], "µm"))
    elif kind == "lsm":
        values = tiff.lsm_metadata
        given = {a: (fields.number(values.get(f"VoxelSize{a}"), 1e6), "µm") for a in "XYZ"}
        given["T"] = values.get("TimeIntervall"), "s"
        shown = values.get("ChannelColors") or {"ColorNames": (), "Colors": ()}
        pairs = zip(shown["ColorNames"], shown["Colors"], strict=False)
        channels = tuple(Channel(fields.label(name), tuple(rgba[:3])) for name, rgba in pairs)
    else:
        values = tiff.stk_metadata
        unit = values.get("CalibrationUnits") if values.get("SpatialCalibration") else None
        given = {axis: (values.get(f"{axis}Calibration"), unit) for axis in "XY"}
        if len(gaps := np.unique(np.round(values.get("ZDistance", ()), 6))) == 1:
            given["Z"] = abs(gaps[0]), unit
    return replace(plain, steps=fields.steps(given), channels=channels)

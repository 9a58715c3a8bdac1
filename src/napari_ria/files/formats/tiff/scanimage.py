"""ScanImage's header, which lies between TIFF's own and the first page and holds no offsets."""

import struct
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ....image.metadata import Channel, Metadata
from .. import metadata_fields as fields
from ..base import damaged

_START, _MAGIC = 16, 117637889


def header(tiff: Any) -> bytes:
    """Return the block of settings and scan regions; empty if the file has none."""
    file = tiff.filehandle
    file.seek(_START)
    start = file.read(16)
    magic, _, *sizes = struct.unpack("<4I", start.ljust(16, b"\0"))
    if not tiff.is_bigtiff or magic != _MAGIC:
        return b""
    if file.tell() + sum(sizes) > file.size:
        raise damaged("its ScanImage header ends early")
    return bytes(start + file.read(sum(sizes)))


def settings(tiff: Any) -> Mapping[str, Any]:
    """Return the settings that hold for all frames."""
    found = (tiff.scanimage_metadata or {}).get("FrameData")
    return found if isinstance(found, dict) else {}


def planes(values: Mapping[str, Any], count: int) -> tuple[str, tuple[int, ...]]:
    """Return the axes and shape of `count` pages, where the acquisition was not as planned."""
    channels = len(_saved(values))
    if channels > 1 and count % channels == 0:
        return "IC", (count // channels, channels)
    return "I", (count,)


def describe(
    plain: Metadata, values: Mapping[str, Any], axes: str, shape: Sequence[int]
) -> Metadata:
    """Add to what the tags state, which is the pixel size."""
    given: dict[str, tuple[Any, str]] = {}
    rate = fields.number(values.get("SI.hRoiManager.scanFrameRate"))
    averaged = fields.number(values.get("SI.hScan2D.logAverageFactor")) or 1
    if rate:
        given["T"] = averaged / rate, "s"
    # The planes of several volumes lie along one axis, which then has no single step.
    depths = _flat(values.get("SI.hStackManager.zs"))
    if "Z" in axes and len(depths) == shape[axes.index("Z")] > 1:
        gaps = np.diff([fields.number(depth) or 0 for depth in depths])
        if np.allclose(gaps, gaps[0], rtol=1e-3):
            given["Z"] = abs(gaps[0]), "µm"
    names, colours, ranges = (
        values.get(f"SI.hChannels.channel{key}") for key in ("Name", "MergeColor", "LUT")
    )
    channels = []
    for number in _saved(values):
        pair = _flat(ranges)[2 * number - 2 : 2 * number]
        name, colour = (next(iter(_flat(each)[number - 1 :]), None) for each in (names, colours))
        channels.append(
            Channel(
                fields.label(name),
                fields.named_colour(colour),
                limits=fields.limits(*pair) if len(pair) == 2 else None,
            )
        )
    return replace(plain, steps={**plain.steps, **fields.steps(given)}, channels=tuple(channels))


def _saved(values: Mapping[str, Any]) -> list[int]:
    """Return the numbers, from 1, of the channels that the file holds."""
    return [n for n in _flat(values.get("SI.hChannels.channelSave")) if isinstance(n, int)]


def _flat(value: Any) -> list[Any]:
    """Return the items of a MATLAB scalar, row, column or cell."""
    if isinstance(value, list):
        return [item for part in value for item in _flat(part)]
    return [] if value is None else [value]

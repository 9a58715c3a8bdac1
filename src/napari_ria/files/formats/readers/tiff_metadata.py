"""What the standard tags, ImageJ and the microscopes' flavours of TIFF say about an image."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from tifffile import PHOTOMETRIC, RESUNIT, TiffFile

from ....image import Image
from ....image.metadata import Channel, Metadata, Quantity
from ..contents import Plain
from . import fields
from .tiff_pages import Page

# Without the tag the standard assumes inches, but writers that omit it know no unit at all.
_MICROMETRES = {
    RESUNIT.INCH: fields.INCH,
    RESUNIT.CENTIMETER: fields.CENTIMETRE,
    RESUNIT.MILLIMETER: 1000.0,
    RESUNIT.MICROMETER: 1.0,
}
# LSM's scans of regions, along a curve and of a point, whose columns are no even steps along X.
_FREE_SCANS = (5, 7, 8, 9, 10)


def _resolution(page: Page) -> list[object]:
    return [page.tags.valueof(f"{axis}Resolution") for axis in "XY"]


def _flat(value: object) -> list[Any]:
    """Return the items of a scalar or of nested lists, as tifffile gives MATLAB's and ImageJ's."""
    if isinstance(value, list | tuple):
        return [item for part in value for item in _flat(part)]
    return [] if value is None else [value]


def _item(items: object, index: int | None) -> Any:
    if isinstance(items, list) and index is not None and index < len(items):
        return items[index]
    return None


def plain(page: Page, notes: list[str]) -> Metadata:
    """Describe an image by the standard tags of its first page."""
    channel, table = Channel(), page.colormap
    if isinstance(table, np.ndarray) and table.ndim == 2 and table.size:
        colours = table.T // (256 if table.max() > 255 else 1)
        channel = fields.channel_from_table(colours)
        if page.photometric == PHOTOMETRIC.PALETTE and not fields.is_ramp(colours):
            notes.append(
                "its colour table is no smooth scale, yet its values were taken as intensities; "
                "if they only number colours, convert it to RGB first"
            )
    elif page.photometric == PHOTOMETRIC.MINISWHITE:
        channel = fields.channel_from_table(np.outer(np.arange(255, -1, -1), [1, 1, 1]))
    unit = _MICROMETRES.get(page.tags.valueof("ResolutionUnit"))
    return Metadata(steps=fields.pixel_size(_resolution(page), unit), channels=(channel,))


def imagej(tiff: TiffFile, image: Image, notes: list[str]) -> Metadata:
    """Describe an image by ImageJ's description and tags."""
    page = tiff.pages.first
    # If the description does not fit the pages, only its unit of length is still believed.
    values = tiff.imagej_metadata or dict(re.findall(r"(?m)^(y?unit)=(.*)$", page.description))
    tags = plain(page, notes)
    if "cf" in values:
        notes.append("its values are the stored ones, without ImageJ's calibration function")
    steps = _imagej_steps(page, values, tags)
    # The origin is the index of the pixel that lies at 0.
    position = {
        axis: Quantity(-origin * step.value, step.unit)
        for axis, step in steps.items()
        if (origin := fields.number(values.get(f"{axis.lower()}origin")))
    }
    names = _imagej_names(_flat(values.get("Labels")), image)
    tables, ranges = _flat(values.get("LUTs")), _flat(values.get("Ranges"))
    if len(names) == 1 and not ranges:
        ranges = [values.get("min"), values.get("max")]
    channels = []
    for index, name in enumerate(names):
        channel = tags.channels[0] if len(names) == 1 else Channel()
        if np.shape(table := _item(tables, index)) == (3, 256):
            channel = fields.channel_from_table(table.T)
        limits = fields.limits(*ranges[2 * index : 2 * index + 2])
        channels.append(replace(channel, name=name, limits=limits))
    return Metadata(None, steps, position, tuple(channels))


def _imagej_steps(page: Page, values: Plain, tags: Metadata) -> dict[str, Quantity]:
    def unit(key: str) -> str:
        # ImageJ writes what is not ASCII as Java does, with \u and four digits.
        text = str(values.get(key, values.get("unit", "")))
        return re.sub(r"\\u([0-9a-fA-F]{4})", lambda match: chr(int(match[1], 16)), text)

    across, down = (count and 1 / count for count in map(fields.number, _resolution(page)))
    plane = fields.steps({"X": (across, unit("unit")), "Y": (down, unit("yunit"))})
    units = {step.unit for step in plane.values()}
    in_centimetres = page.tags.valueof("ResolutionUnit") == RESUNIT.CENTIMETER
    if "unit" not in values or (in_centimetres and unit("unit") == "um"):
        # The second is how Micro-Manager writes it, and ImageJ then goes by the tags.
        plane = dict(tags.steps)
    elif units in ({"in"}, {"cm"}):
        # ImageJ takes over a screen's resolution from the file that it opened.
        per = fields.INCH if "in" in units else fields.CENTIMETRE
        plane = fields.pixel_size(_resolution(page), per)
    # ImageJ leaves out a spacing of exactly 1, and takes it so in a calibrated stack.
    depth = values.get("spacing", 1 if plane and not in_centimetres else 0), unit("zunit")
    time = values.get("finterval"), unit("tunit") if "tunit" in values else "s"
    return plane | fields.steps({"Z": depth, "T": time})


def _imagej_names(labels: list[object], image: Image) -> list[str | None]:
    """Return a name or None for each channel; the planes' labels may be such names."""
    planes = [n for axis, n in zip(image.axes, image.shape, strict=True) if axis not in "YXS"]
    count = image.shape[image.axes.index("C")] if "C" in image.axes else 1
    if count > 1 and len(labels) == math.prod(planes):
        titles = np.array([str(text).partition("\n")[0].strip() for text in labels], object)
        rows = np.moveaxis(titles.reshape(planes), image.axes.index("C"), 0).reshape(count, -1)
        names = rows[:, 0].tolist()
        # Bio-Formats labels each plane with its indices, such as "c:1/3 - file".
        is_index = any(re.match(r"c:\d+", name) for name in names)
        if (rows == rows[:, :1]).all() and len(set(names)) == count and not is_index:
            return list(map(fields.label, names))
    return [None] * count


def summary(tiff: TiffFile) -> Plain:
    """Return Micro-Manager's settings for the whole acquisition."""
    found = (tiff.micromanager_metadata or {}).get("Summary")
    return found if isinstance(found, dict) else {}


def first_plane(tiff: TiffFile) -> list[int]:
    """Return the channel, slice, frame and position of the first page in Micro-Manager's index."""
    entries = (tiff.micromanager_metadata or {}).get("IndexMap", ())
    return next((row[:4].tolist() for row in entries if row[4] == tiff.pages.first.offset), [])


def micromanager(
    tiff: TiffFile, image: Image, position: int | None, held: Sequence[int] | None
) -> Image:
    """Add what Micro-Manager states of a position and of the channels that the file holds."""
    values, known = summary(tiff), image.metadata
    size = values.get("PixelSize_um")
    # The interval in the summary is only the one that was asked for, so it is left out.
    steps = fields.steps(fields.in_unit({"X": size, "Y": size, "Z": values.get("z-step_um")}))
    channels = []
    for channel, index in zip(known.channels, held or range(len(known.channels)), strict=False):
        shown = _item((tiff.micromanager_metadata or {}).get("DisplaySettings"), index) or {}
        name, colour = (_item(values.get(key), index) for key in ("ChNames", "ChColors"))
        channels.append(
            Channel(
                channel.name or fields.label(name),
                channel.colour or fields.packed_colour(shown.get("Color", colour)),
                limits=fields.limits(shown.get("Min"), shown.get("Max")),
            )
        )
    # In the OME description, some versions give every position the first one's label.
    listed = (
        _item(values.get("StagePositions") or values.get("InitialPositionList"), position) or {}
    )
    name = fields.label(listed.get("label") or listed.get("Label")) or known.name
    return replace(
        image, metadata=Metadata(name, steps | {**known.steps}, known.position, (*channels,))
    )


def _scanimage_setting(tiff: TiffFile, key: str) -> list[Any]:
    return _flat((tiff.scanimage_metadata or {}).get("FrameData", {}).get(f"SI.{key}"))


def saved_channels(tiff: TiffFile) -> list[int]:
    """Return the numbers, from 1, of the channels in a ScanImage file."""
    return [n for n in _scanimage_setting(tiff, "hChannels.channelSave") if isinstance(n, int)] or [
        1
    ]


def _scanimage(tiff: TiffFile, image: Image, notes: list[str]) -> Image:
    """Add to the pixel size in the tags."""
    given: dict[str, float] = {}
    rate, averaged = (
        fields.number(_item(_scanimage_setting(tiff, key), 0))
        for key in ("hRoiManager.scanFrameRate", "hScan2D.logAverageFactor")
    )
    if rate:
        given["T"] = (averaged or 1) / rate
    # The planes of several volumes lie along one axis, which then has no single step.
    depths = _scanimage_setting(tiff, "hStackManager.zs")
    if "Z" in image.axes and len(depths) == image.shape[image.axes.index("Z")] > 1:
        gaps = np.diff([fields.number(depth) or 0 for depth in depths])
        given["Z"] = gaps[0] if np.allclose(gaps, gaps[0], rtol=1e-3) else 0
    names, colours, ranges = (
        _scanimage_setting(tiff, f"hChannels.channel{key}") for key in ("Name", "MergeColor", "LUT")
    )
    channels = tuple(
        Channel(
            fields.label(_item(names, number - 1)),
            fields.named_colour(_item(colours, number - 1)),
            limits=fields.limits(*ranges[2 * number - 2 : 2 * number]),
        )
        for number in saved_channels(tiff)
    )
    steps = {**image.metadata.steps, **fields.steps(fields.in_unit(given))}
    return replace(image, metadata=Metadata(steps=steps, channels=channels))


def _aperio(tiff: TiffFile, image: Image, notes: list[str]) -> Image:
    # The scanner writes the decimal mark of its computer's language.
    found = re.search(r"\|\s*MPP\s*=\s*([^|]*)", tiff.pages.first.description)
    size = found and found[1].replace(",", "."), "µm"
    return replace(image, metadata=Metadata(steps=fields.steps({"X": size, "Y": size})))


def _lsm(tiff: TiffFile, image: Image, notes: list[str]) -> Image:
    values = tiff.lsm_metadata or {}
    sizes = {axis: fields.number(values.get(f"VoxelSize{axis}"), 1e6) for axis in "XYZ"}
    sizes["T"] = values.get("TimeIntervall")
    # LSM's M numbers the tiles of a mosaic, and its P the positions.
    axes = image.axes.replace("M", "R").replace("P", "Q" if "M" in image.axes else "R")
    if values["ScanType"] in _FREE_SCANS:
        sizes["X"] = sizes["Y"] = None
    if "Y" not in axes:
        axes = fields.with_rows(axes, sizes, notes)
    shown = values.get("ChannelColors") or {"ColorNames": (), "Colors": ()}
    pairs = zip(shown["ColorNames"], shown["Colors"], strict=False)
    channels = tuple(Channel(fields.label(name), tuple(rgba[:3])) for name, rgba in pairs)
    metadata = Metadata(steps=fields.steps(fields.in_unit(sizes)), channels=channels)
    return replace(image, axes=axes, metadata=metadata)


def _metamorph(tiff: TiffFile, image: Image, notes: list[str]) -> Image:
    values, planes = tiff.stk_metadata or {}, tiff.pages.first.tags["UIC2tag"]
    unit = values.get("CalibrationUnits") if values.get("SpatialCalibration") else None
    given = {axis: (values.get(f"{axis}Calibration"), unit) for axis in "XY"}
    # tifffile reads the distances as unsigned, which turns a step downwards into kilometres.
    tiff.filehandle.seek(planes.valueoffset)
    ratios = tiff.filehandle.read_array("<i4", 6 * planes.count).reshape(-1, 6)[:, :2].tolist()
    if len(gaps := {round(fields.number(tuple(ratio)) or 0, 6) for ratio in ratios}) == 1:
        given["Z"] = gaps.pop(), unit
    return replace(image, metadata=replace(image.metadata, name=None, steps=fields.steps(given)))


#: What completes the description of an image, by tifffile's name for the kind of its series.
VENDORS: dict[str, Callable[[TiffFile, Image, list[str]], Image]] = {
    "scanimage": _scanimage,
    "svs": _aperio,
    "lsm": _lsm,
    "stk": _metamorph,
}

"""OME-Zarr 0.4 or 0.5. Images that have no plate lie side by side, as bioformats2raw has them."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import zarr
from numpy.typing import NDArray

from ....checks import Pixels
from ....image import Image
from ....image.metadata import COLOURS, Channel, Metadata, units_along
from ...names import count_files
from ...scratch import TILE_SIDE, as_array, chunk_shape, read_in_pieces
from ..contents import COUNT_KEY, RECORD_KEY, Contents, Labels, Plain, Plate
from ..errors import FileError
from . import Checkpoint

_TYPES = {"T": "time", "C": "channel", "Q": "other", "Z": "space", "Y": "space", "X": "space"}


def stored_axes(axes: str) -> str:
    """Return the letter under which OME-Zarr holds each of `axes`, or refuse them.

    It has T, Z, Y and X, and one more axis: channels, colour samples or else one without a name.
    Whatever is left takes the place of an unused Z or T.

    Examples
    --------
    >>> stored_axes("QYX"), stored_axes("QYXS"), stored_axes("ZQCYX")
    ('QYX', 'ZYXC', 'ZTCYX')
    """
    letters = axes if "C" in axes else axes.replace("S", "C")
    free = ["Q"] * ("C" not in letters) + [letter for letter in "ZT" if letter not in letters]
    if sum(letter not in "TZCYX" for letter in letters) > len(free):
        raise FileError(
            f"OME-Zarr holds T, Z, Y, X and one more axis, and the axes {axes} are too many; "
            "save a part, or save it as OME-TIFF"
        )
    return "".join(a if a in "TZCYX" else free.pop(0) for a in reversed(letters))[::-1]


def write(path: Path, contents: Contents, checkpoint: Checkpoint, notes: list[str]) -> None:
    """Write the images with their pyramids and labels, in the places that a plate gives them."""
    alone = [labels for labels in contents.labels if labels.owner is None]
    series = [*contents.images, *(labels.image for labels in alone)]
    store = _Store(path, contents.format.split()[1], checkpoint, notes)
    plate = contents.plate
    if plate is None or len(plate.paths) != len(series):
        plate = Plate((".",) if len(series) == 1 else tuple(map(str, range(len(series)))), {})
    for place, attributes in plate.groups.items():
        store.describe(place, attributes)
    if not plate.groups and plate.paths != (".",):
        store.describe(".", {"bioformats2raw.layout": 3})
        store.describe("OME", {"series": list(plate.paths)})
        (path / "OME" / "METADATA.ome.xml").write_bytes(_series_xml(series))
    for number, (image, place) in enumerate(zip(contents.images, plate.paths, strict=False)):
        store.add_image(place, image, contents.pyramids.get(number))
        names: list[str] = []
        for labels in (one for one in contents.labels if one.owner == number):
            name = re.sub(r"[^\w .-]+|^[ .]+|[ .]+$", "_", labels.image.metadata.name or "labels")[
                :60
            ]
            names.append(name + f"_{len(names)}" * (name.casefold() in map(str.casefold, names)))
            store.describe(f"{place}/labels", {"labels": names})
            store.add_labels(f"{place}/labels/{names[-1]}", labels)
    for labels, place in zip(alone, plate.paths[len(contents.images) :], strict=True):
        store.add_labels(place, labels)
    mark = max(image.metadata.description for image in contents.images)
    own = {RECORD_KEY: contents.record, "denoised": mark, COUNT_KEY: count_files(path)}
    store.group(".").attrs.update({key: value for key, value in own.items() if value})


def _series_xml(images: Sequence[Image]) -> bytes:
    from .ome_xml import PlaneOrder, ome_xml

    described = []
    for image in images:
        # OME has five axes, and readers take one without a name for the channels.
        axes = stored_axes(image.axes).replace("Q", "C")
        nearest = {"bool": "u1", "float16": "f4", "int64": "f8", "uint64": "f8"}
        dtype = np.dtype(nearest.get(image.dtype.name, image.dtype))
        described.append((replace(image, axes=axes), PlaneOrder.of(axes, image.shape), dtype))
    return ome_xml(described, [], is_tiff=False)


class _Store:
    def __init__(self, path: Path, version: str, checkpoint: Checkpoint, notes: list[str]) -> None:
        self._version, self._checkpoint, self._notes = version, checkpoint, notes
        self._groups = {
            ".": zarr.open_group(path, mode="w-", zarr_format=3 if version == "0.5" else 2)
        }

    def group(self, place: str) -> zarr.Group:
        at = Path(place)
        if (place := at.as_posix()) not in self._groups:
            self._groups[place] = self.group(at.parent.as_posix()).create_group(at.name)
        return self._groups[place]

    def describe(self, place: str, values: Plain) -> None:
        """Add OME's attributes to a group. Version 0.4 names itself in each, and 0.5 once."""
        attributes: Any = self.group(place).attrs
        version = {"version": self._version}
        if self._version == "0.5":
            attributes["ome"] = attributes.get("ome", version) | values
        else:
            values = {
                key: version | one if isinstance(one, dict) else one for key, one in values.items()
            }
            if "multiscales" in values:
                values["multiscales"] = [version | one for one in values["multiscales"]]
            attributes.update(values)

    def add_labels(self, place: str, labels: Labels) -> None:
        self.add_image(place, labels.image, labels.pyramid or None, is_labels=True)
        about: Plain = {} if labels.owner is None else {"source": {"image": "../../"}}
        self.describe(
            place, {"image-label": about | ({"colors": labels.colours} if labels.colours else {})}
        )

    def add_image(
        self, place: str, image: Image, pyramid: Sequence[Pixels] | None, is_labels: bool = False
    ) -> None:
        """Write an image with levels like those of `pyramid`, or else halved down to a tile."""
        letters = stored_axes(image.axes)
        self._notes += [
            f"OME-Zarr has no room for the axis {old}, so other programs will show it as {new}"
            for old, new in zip(image.axes, letters, strict=True)
            if old != new and old + new != "SC"
        ]
        order = sorted(
            range(len(letters)), key=lambda at: {"T": 0, "C": 1, "Q": 1}.get(letters[at], 2)
        )
        axes, shapes = "".join(letters[at] for at in order), [[image.shape[at] for at in order]]
        shapes += [[level.shape[at] for at in order] for level in pyramid or ()]
        while pyramid is None and max(shapes[-1][axes.index(a)] for a in "YX") > TILE_SIDE:
            shapes.append(
                [(n + 1) // 2 if a in "YX" else n for a, n in zip(axes, shapes[-1], strict=True)]
            )
        level, extremes = self._add_level(place, 0, image.pixels, order, axes)
        zooms = [np.ones(len(axes))]
        for number, shape in enumerate(shapes[1:], 1):
            coarser, factors = _reduced(as_array(level), shape, is_labels)
            level, _ = self._add_level(place, number, coarser, range(len(axes)), axes)
            zooms.append(zooms[-1] * factors)
        values = {"multiscales": [_multiscale(image.metadata, axes, zooms, is_labels, self._notes)]}
        channels = [
            _omero_channel(one, extremes) for one in ([] if is_labels else _channels(image))
        ]
        self.describe(place, values | ({"omero": {"channels": channels}} if channels else {}))

    def _add_level(
        self, place: str, number: int, pixels: Pixels, order: Sequence[int], axes: str
    ) -> tuple[Pixels, tuple[float, float]]:
        """Copy `pixels` by their own chunks, each computed once, and return their extremes too."""
        shape, is_old = [pixels.shape[at] for at in order], self._version == "0.4"
        chunks = [min(n, TILE_SIDE) if a in "YX" else 1 for a, n in zip(axes, shape, strict=True)]
        blosc = {"id": "blosc", "cname": "lz4", "clevel": 5, "shuffle": 1}
        level = self.group(place).create_array(
            str(number),
            shape=tuple(shape),
            dtype="uint8" if pixels.dtype == bool else np.dtype(pixels.dtype).name,
            chunks=tuple(chunks),
            fill_value=0,
            compressors=blosc if is_old else "auto",  # type: ignore[arg-type]
            chunk_key_encoding={"name": "v2" if is_old else "default", "separator": "/"},
            dimension_names=None if is_old else list(axes.lower()),
        )
        unit = chunk_shape(pixels) or [chunks[list(order).index(at)] for at in range(len(shape))]
        ends: list[float] = []
        for window, piece in read_in_pieces(pixels, self._checkpoint, unit):
            level[tuple(window[at] for at in order)] = piece.transpose(order)
            if (finite := np.isfinite(piece)).any():
                among = {"where": finite, "initial": piece.flat[finite.argmax()]}
                ends += float(piece.min(**among)), float(piece.max(**among))
        return level, (min(ends, default=0.0), max(ends, default=0.0))


def _reduced(finer: da.Array, shape: Sequence[int], is_labels: bool) -> tuple[da.Array, list[int]]:
    """Return the means of whole blocks in about this `shape`, and the sides of a block."""
    factors, lengths = [], []
    for old, new in zip(finer.shape, shape, strict=True):
        factors.append(factor := max(round(old / new), 1))
        # Writers round an odd length up or down.
        lengths.append(new if abs(old / factor - new) < 1 else math.ceil(old / factor))
    covered = finer[tuple(slice(n * factor) for n, factor in zip(lengths, factors, strict=True))]
    if is_labels:
        return covered[tuple(slice(None, None, factor) for factor in factors)], factors
    for axis, factor in enumerate(factors):
        last = covered[(slice(None),) * axis + (slice(-1, None),)]
        covered = da.concatenate([covered, *[last] * (-covered.shape[axis] % factor)], axis)
    sides = [
        max(side // factor, 1) * factor
        for side, factor in zip(finer.chunksize, factors, strict=True)
    ]
    means = da.coarsen(np.mean, covered.rechunk(sides).astype(float), dict(enumerate(factors)))
    return (means if finer.dtype.kind == "f" else means.round()).astype(finer.dtype), factors


def _multiscale(
    metadata: Metadata,
    axes: str,
    zooms: Sequence[NDArray[np.floating]],
    is_labels: bool,
    notes: list[str],
) -> Plain:
    entries = [{"name": letter.lower(), "type": _TYPES[letter]} for letter in axes]
    # The format demands a scale. Without a unit, 1 states no size.
    scale, start = np.ones(len(axes)), np.zeros(len(axes))
    for axis, (value, unit) in metadata.steps.items():
        if axis in axes and unit in (*units_along(axis), "") and 0 < value < math.inf:
            entries[axes.index(axis)] |= {"unit": units_along(axis)[unit]} if unit else {}
            scale[axes.index(axis)] = value
        else:
            notes.append(f"OME-Zarr cannot hold the step of {value:g} {unit} along {axis}")
    for axis, at in metadata.position.items():
        _, unit = metadata.steps.get(axis, (1, ""))
        if axis in axes and bool(unit) == bool(at.unit) and math.isfinite(at.value):
            start[axes.index(axis)] = at.to(unit)
        else:
            notes.append(
                f"OME-Zarr holds a position only beside a step, so that along {axis} is left out"
            )
    datasets = []
    for level, zoom in enumerate(zooms):
        # A coarse pixel lies at the centre of those that it averages.
        shift = start + (zoom - 1) * scale / 2 * (not is_labels)
        changes = [{"type": "scale", "scale": (scale * zoom).tolist()}]
        changes += [{"type": "translation", "translation": shift.tolist()}] * bool(shift.any())
        datasets.append({"path": str(level), "coordinateTransformations": changes})
    return ({"name": metadata.name} if metadata.name else {}) | {
        "axes": entries,
        "datasets": datasets,
    }


def _channels(image: Image) -> Sequence[Channel]:
    given, lengths = image.metadata.channels, dict(zip(image.axes, image.shape, strict=True))
    if "S" not in lengths or "C" in lengths:
        return given if len(given) == lengths.get("C", 1) else ()
    limits = given[0].limits if given else None
    colours = [Channel(name, COLOURS[name], limits=limits) for name in ("red", "green", "blue")]
    return (colours + [Channel("alpha", (0, 0, 0))] * image.alpha) * (
        lengths["S"] - image.alpha == 3
    )


def _omero_channel(channel: Channel, extremes: tuple[float, float]) -> Plain:
    # The format demands a colour and a window: white and the whole range change nothing.
    start, end = map(float, channel.limits or extremes)
    low, high = min(start, extremes[0]), max(end, extremes[1])
    return ({"label": channel.name} if channel.name else {}) | {
        "color": bytes(channel.colour or COLOURS["gray"]).hex().upper(),
        "window": {"min": low, "max": high, "start": start, "end": end},
        "active": True,
    }

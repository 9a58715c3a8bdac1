"""HDF5: one dataset, which the user names if the file holds several. Links are not followed."""

import json
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from ....image import Image
from ....image.axes import letters_of
from ....image.metadata import Metadata, Quantity
from ....slices import Region
from ...scratch import TILE_SIDE
from ..contents import Contents
from ..errors import ChooseDataset, FileError, check_piece, check_size, listing, undecodable
from . import fields
from .lazy import Values, lazy_array

# A dataset without two sides of this length is a table, as of shifts or time stamps.
_LEAST_SIDE = 8
_EXPORT = "export it as OME-TIFF"


def read(path: Path, name: str | None) -> Contents:
    """Return the dataset with this `name`, or else the only one that has the shape of an image."""
    with h5py.File(path, "r", locking=False) as file:
        items: list[tuple[str, h5py.HLObject]] = []
        file.visititems(lambda *item: items.append(item))
        arrays = {key: item for key, item in items if _is_array(item)}
        _check_layout(path, file, arrays)
        images = {key: item for key, item in arrays.items() if _has_plane(item)}
        if name is None and len(images) > 1:
            raise ChooseDataset(
                {key: " × ".join(map(str, one.shape)) for key, one in images.items()}
            )
        if name is None and not images:
            return Contents(())
        name = next(iter(images)) if name is None else name.strip("/")
        if name not in arrays:
            held = listing(list(images or arrays)) or "none"
            raise FileError(f"it has no dataset {name!r} that is an image; it has {held}")
        return Contents((_image(path, name, arrays[name]),))


def _is_array(item: h5py.HLObject) -> bool:
    is_numeric = isinstance(item, h5py.Dataset) and item.dtype.kind in "uif"
    return bool(is_numeric and item.ndim > 1 and item.size)


def _check_layout(path: Path, file: h5py.File, arrays: dict[str, h5py.Dataset]) -> None:
    """Refuse the formats inside HDF5 whose values or axes would be misread."""
    with path.open("rb") as start:
        is_matlab = start.read(6) == b"MATLAB"
    if is_matlab or any("MATLAB_class" in one.attrs for one in arrays.values()):
        raise FileError(
            "it is a MATLAB 7.3 file, whose arrays are transposed; save the image as TIFF"
        )
    if any(
        name.endswith("/cells") and f"{name.split('/')[1]}/resolutions" in file for name in arrays
    ):
        raise FileError(
            f"it is a BigDataViewer file, which stores unsigned values as signed; {_EXPORT}"
        )
    if "ImarisDataSet" in file.attrs or "DataSet/ResolutionLevel 0" in file:
        raise FileError(f"it is an Imaris file, whose volumes are padded; {_EXPORT}")


def _axes(dataset: h5py.Dataset) -> str:
    """Return the letters of a dataset by its labels; without any, its last axes are the plane."""
    labels = [dimension.label for dimension in dataset.dims]
    if isinstance(tags := dataset.attrs.get("axistags"), str | bytes):  # ilastik
        labels = [axis["key"] for axis in json.loads(tags)["axes"]]
    axes = letters_of(labels) if len(labels) == dataset.ndim else "Q" * dataset.ndim
    if {"Y", "X"} <= set(axes):
        return axes
    plane = "YXS" if dataset.ndim > 2 and dataset.shape[-1] in (3, 4) else "YX"
    return "".join(letter if letter in "TZC" else "Q" for letter in axes[: -len(plane)]) + plane


def _has_plane(dataset: h5py.Dataset) -> bool:
    return sum(length >= _LEAST_SIDE for length in dataset.shape) >= 2


def _image(path: Path, name: str, dataset: h5py.Dataset) -> Image:
    # A change in another file would go unseen, and HDF5 reads a missing one as zeros.
    if dataset.is_virtual or dataset.external:
        raise FileError(f"its dataset {name!r} lies in other files; denoise those")
    filters = dataset.id.get_create_plist()
    for code, *_, title in map(filters.get_filter, range(filters.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise undecodable(title.decode() or code, "with gzip or LZF")
    is_nwb = "nwb_version" in dataset.file.attrs or "nwb_version" in dataset.file
    axes, steps = _nwb(name, dataset) if is_nwb else _fiji(dataset)
    check_size(axes, dataset.shape)
    check_piece(dataset.chunks or (), dataset.dtype.itemsize)
    unit = dataset.chunks or [TILE_SIDE if letter in "YXS" else 1 for letter in axes]
    pixels = lazy_array(path, partial(_read, path, name), dataset.shape, dataset.dtype, unit)
    return Image(pixels, axes, metadata=Metadata(name, steps))


def _nwb(name: str, dataset: h5py.Dataset) -> tuple[str, dict[str, Quantity]]:
    """Return the axes and steps of a picture, or of a movie, whose first axis is time."""
    series = dataset.parent
    is_movie = name.endswith("/data") and ("timestamps" in series or "starting_time" in series)
    if dataset.ndim == 2:
        return "YX", {}
    if dataset.ndim > 3 or not is_movie:
        raise FileError(
            f"its dataset {name!r} is an NWB volume, with its own order of axes; {_EXPORT}"
        )
    rate = (
        fields.number(series["starting_time"].attrs.get("rate")) if "starting_time" in series else 0
    )
    return "TYX", fields.steps({"T": (rate and 1 / rate, "s")})


def _fiji(dataset: h5py.Dataset) -> tuple[str, dict[str, Quantity]]:
    """Return the axes, and the steps that Fiji's HDF5 plug-in states along Z, Y and X."""
    axes = _axes(dataset)
    sizes = [fields.number(size) for size in np.ravel(dataset.attrs.get("element_size_um", ()))]
    # A short last axis holds channels, so the sizes are not those of the last axes.
    if len(sizes) not in (2, 3) or dataset.shape[axes.index("X")] < _LEAST_SIDE:
        return axes, {}
    if len(sizes) == 3 and axes in ("QYX", "QYXS"):
        axes = "Z" + axes[1:]
    # The plug-in writes ones for an image that has no calibration.
    if set(sizes) == {1} or "".join(letter for letter in axes if letter in "ZYX") not in "ZYX":
        return axes, {}
    return axes, fields.steps(fields.in_unit(dict(zip("XYZ", reversed(sizes), strict=False))))


def _read(path: Path, name: str, window: Region) -> Values:
    with h5py.File(path, "r", locking=False) as file:
        return np.asarray(file[name][window])

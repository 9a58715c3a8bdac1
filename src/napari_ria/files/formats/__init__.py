"""Image files: a reader maps a file to `Contents`, and a writer knows only those."""

import os
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ...image import Image
from ...image.axes import channel_axis_of
from ...image.metadata import Quantity
from ...result import Result
from ..atomic import staged
from ..names import SUFFIXES, expand_home, is_image_name, is_zarr, result_name
from ..record import Record
from ..scratch import in_memory_if_small
from .contents import Contents, Labels, Plain
from .errors import ChooseDataset, DamagedFile, FileError, damaged, describe_error, listing
from .readers import contents_of, reader_for
from .stacks import stacked
from .writers import write_draft

__all__ = [
    "ChooseDataset",
    "Contents",
    "DamagedFile",
    "FileError",
    "Labels",
    "contents_of",
    "describe_error",
    "read",
    "read_record",
    "result_name_of",
    "stacked",
    "write",
    "write_draft",
]


def read(path: str | os.PathLike[str], image: int | str | None = None) -> Image:
    """Return the image in a file, with its axes, calibration and channels.

    Parameters
    ----------
    path
        A TIFF, PNG, JPEG, OME-Zarr, ND2, CZI, LIF, MRC or HDF5 file.
    image
        The number, from 0, or the name of a scene, field or dataset, if the file holds several.

    Returns
    -------
    Image
        Its pixels are a numpy array up to 32 MiB, and else a dask array.
    """
    path = expand_home(path)
    try:
        try:
            found = contents_of(path, image if isinstance(image, str) else None)
        except ChooseDataset as several:
            found, image = contents_of(path, several.names[_chosen(several.names, image)]), None
        if not (images := found.images or [labels.image for labels in found.labels]):
            raise FileError(found.why_no_image)
        names = [one.metadata.name or "" for one in images]
        return in_memory_if_small(images[_chosen(names, image)])
    except FileError as error:
        kind = DamagedFile if isinstance(error, DamagedFile) else FileError
        raise kind(f"{path.name} cannot be read: {error}") from None


def _chosen(names: Sequence[str], image: int | str | None) -> int:
    listed = listing(
        [f"{number}: {name}" if name else str(number) for number, name in enumerate(names)]
    )
    if image is None and len(names) > 1:
        raise FileError(f"it holds {len(names)} images, where one is needed ({listed})")
    if isinstance(image, str) and (name := image.lstrip("/")) in names:
        return names.index(name)
    if isinstance(image, str) or (image or 0) not in range(len(names)):
        raise FileError(f"it has no image {image!r}; it has {listed}")
    return image or 0


def read_record(path: Path) -> Plain | None:
    """Return the record in a result that is whole, or None if the file holds none."""
    found = contents_of(path)
    if not found.is_complete:
        raise damaged("some of its files have been deleted")
    return found.record


def write(
    path: str | os.PathLike[str],
    image: Image | Result | Sequence[Image | Result],
    record: Plain | None = None,
    *,
    overwrite: bool = False,
) -> None:
    """Save one image or several, with their axes, calibration and channels.

    Parameters
    ----------
    path
        Its suffix picks the format: OME-TIFF for ``.tif``, OME-Zarr for ``.zarr``, or ``.png``.
        The file appears under this name only once it is whole.
    image
        A `Result` is saved with the record of its settings, noise model and warnings.
    record
        Plain JSON values to store in place of that record.
    overwrite
        Whether an existing file may be replaced.

    Examples
    --------
    >>> import numpy as np, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write(f"{folder}/a.ome.tif", Image(np.ones((3, 8, 9), np.uint16), "TYX"))
    ...     read(f"{folder}/a.ome.tif").axes
    'TYX'
    """
    path, given = expand_home(path), list(image) if isinstance(image, Sequence) else [image]
    if not all(isinstance(one, Image | Result) for one in given):
        raise TypeError(
            "image must be an Image, a Result or a list of them; Image(array, 'TYX') makes one"
        )
    if path.suffix.lower() not in SUFFIXES:
        raise ValueError(f"path must end in .tif, .zarr or .png, not {path.name!r}")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"there is no folder {path.parent} to hold {path.name}")
    if path.is_dir() and not (is_zarr(path) and path.suffix.lower() == ".zarr"):
        raise IsADirectoryError(f"{path} is a folder and no image; choose another name")
    if os.path.lexists(path) and not overwrite:
        raise FileExistsError(f"{path} exists; pass overwrite=True to replace it")
    made = [Record.of_result(one) if isinstance(one, Result) else Record() for one in given]
    if record is None and any(one.settings for one in made):
        record = Record.of_file(made).to_dict()
    images = tuple(_image_of(one) if isinstance(one, Result) else _with_plane(one) for one in given)
    try:
        with staged(path, overwrite=overwrite) as draft:
            notes = write_draft(draft, path.name, Contents(images, record))
    except FileError as error:
        raise FileError(f"{path.name} was not written: {error}") from None
    if notes:
        warnings.warn(f"{path.name}: {'; '.join(notes)}", stacklevel=2)


def _image_of(result: Result) -> Image:
    """Return a result with the metadata of its source, as they hold for its region."""
    image, metadata = result.source, result.source.metadata
    axes = list(image.axes)
    channel = result.layout.channel
    if channel is not None and axes[channel] == "Q" and channel_axis_of(image.axes) is None:
        axes[channel] = "C"
    region, position = dict(zip(image.axes, result.region, strict=True)), {}
    for axis, (at, unit) in metadata.position.items():
        start, step = region.get(axis, slice(0, 0)).start, metadata.steps.get(axis)
        if not start or (step and bool(step.unit) == bool(unit)):
            position[axis] = Quantity(at + (start * step.to(unit) if start and step else 0), unit)
    channels = metadata.channels[region.get("C", slice(None))]
    metadata = replace(metadata, position=position, channels=channels)
    return _with_plane(Image(result.pixels, "".join(axes), image.alpha, metadata))


def _with_plane(image: Image) -> Image:
    """Name the plane of an image from a bare array: its last two axes, as the denoiser has it."""
    free = [axis for axis, letter in enumerate(image.axes) if letter not in "CS"][-2:]
    if {"Y", "X"} & {*image.axes} or [image.axes[axis] for axis in free] != ["Q", "Q"]:
        return image
    plane = dict(zip(free, "YX", strict=True))
    return replace(image, axes="".join(plane.get(at, own) for at, own in enumerate(image.axes)))


def result_name_of(source: Path, floats: bool = False) -> str:
    """Return `result_name`, also for a microscope's file that is known only by its content."""
    # Whoever reads the file reports why it cannot be read.
    with suppress(OSError, FileError):
        if not is_image_name(source) and reader_for(source) not in ("tiff", "png", "jpeg"):
            return f"{source.name}.ome.tif"
    return result_name(source, floats)

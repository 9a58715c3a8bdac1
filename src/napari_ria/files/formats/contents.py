"""What readers find in a file, and all that writers put into one."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from ... import __version__
from ...checks import Pixels
from ...image import Image

#: The name under which a PNG or an OME-Zarr holds its record.
RECORD_KEY = "napari-ria"
#: The tag in which a TIFF holds its record; TIFF leaves the codes from 65000 to anyone.
RECORD_TAG = 65111
#: The attribute in which an OME-Zarr counts its files, since Zarr reads a lost chunk as zeros.
COUNT_KEY = "napari-ria-files"

#: What a result shows in other programs, so that it cannot pass for a raw file.
DENOISED = f"Denoised by napari-ria {__version__}; these are not the raw pixels."

#: Values as JSON holds them.
Plain = dict[str, Any]
Format = Literal["ome-tiff", "imagej", "tiff", "png", "ome-zarr 0.4", "ome-zarr 0.5"]


class Labels(NamedTuple):
    """A label image, with the number of the image that it belongs to and its objects' colours."""

    owner: int | None
    image: Image
    pyramid: tuple[Pixels, ...] = ()
    colours: tuple[Plain, ...] = ()


class Plate(NamedTuple):
    """The paths of an OME-Zarr's images and then of its lone labels, and its plate and wells."""

    paths: tuple[str, ...]
    groups: Mapping[str, Plain]


@dataclass(frozen=True, eq=False)
class Contents:
    """The images of a file.

    Attributes
    ----------
    images
        Its scenes, series or fields. A reader gives their pixels as dask arrays.
    record
        How napari-ria made the file, if it did.
    format
        The format of its result.
    notes
        What a user should know about it.
    pyramids
        The coarser levels of an image, by its number. A writer takes only their shapes.
    is_complete
        False for one of our own OME-Zarrs that has lost files.
    """

    images: tuple[Image, ...]
    record: Plain | None = None
    format: Format = "ome-tiff"
    notes: tuple[str, ...] = ()
    pyramids: Mapping[int, tuple[Pixels, ...]] = field(default_factory=dict)
    labels: tuple[Labels, ...] = ()
    plate: Plate | None = None
    is_complete: bool = True

    @property
    def why_no_image(self) -> str:
        """Why a sound file holds nothing to denoise; empty if it holds an image."""
        if self.images:
            return ""
        if self.labels:
            return "it is a label image, whose values number objects and hold no noise"
        return "it only describes the other files of an OME-TIFF set"

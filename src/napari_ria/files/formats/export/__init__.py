"""New files made from pixels and a description, where there is no input file to write again."""

from dataclasses import dataclass
from typing import Any

from ....metadata import Metadata


@dataclass(frozen=True)
class Exported:
    """One image to be written.

    Attributes
    ----------
    pixels
        A numpy, dask or zarr array or a `RawArray`. It is read piece by piece.
    axes
        A letter for each axis, as in `Image`.
    alpha
        Whether the last of the colour samples is transparency.
    """

    pixels: Any
    axes: str
    description: Metadata
    alpha: bool = False

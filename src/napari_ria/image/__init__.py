"""An image: its pixels, and all that its source says about them."""

import sys
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..checks import Pixels, check_image
from ..slices import Region
from .axes import STACK_AXES, are_letters, canonical, letter_of, letters_of
from .metadata import Metadata


@dataclass(frozen=True, eq=False)
class Image:
    """What files, layers and arrays all turn into, and what `run` takes.

    Attributes
    ----------
    pixels
        A numpy array, or a lazy one (dask, zarr, HDF5) that is read piece by piece.
    axes
        A letter for each axis: T for time, Z for depth, C for channels, S for colour samples, Y and
        X for the plane, and Q where the meaning is not stated.
    alpha
        Whether the last colour sample is an opacity, which is never denoised.
    metadata
        Its name, calibration and channels, as far as the source states them.
    labels
        The source's own names for the axes, if it has any.

    Examples
    --------
    >>> Image(np.zeros((5, 2, 64, 64)), "TCYX").axis("time")
    0
    """

    pixels: Pixels
    axes: str
    alpha: bool = False
    metadata: Metadata = field(default_factory=Metadata)
    labels: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not are_letters(self.axes) or len(self.axes) != len(self.shape):
            raise ValueError(
                f"axes must be one letter for each axis of the shape {self.shape}, such as 'TYX', "
                f"not {self.axes!r}"
            )
        object.__setattr__(self, "axes", canonical(self.axes))

    @classmethod
    def of(cls, array: Any, name: str = "image") -> "Image":
        """Return the image in an array; only an ``xarray.DataArray`` names its axes."""
        if isinstance(array, Image):
            return array
        pixels = check_image(array, name)
        if not is_data_array(array):
            return cls(pixels, "Q" * len(pixels.shape))
        return cls(pixels, letters_of(array.dims), labels=tuple(map(str, array.dims)))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the pixels."""
        return tuple(self.pixels.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the pixels."""
        return np.dtype(self.pixels.dtype)

    def axis(self, name: str) -> int | None:
        """Return the one axis with this label, letter or meaning, or None if there is none."""
        if name in self.labels:
            return self.labels.index(name)
        letter = name.upper() if len(name) == 1 else letter_of(name).replace("Q", "?")
        return self.axes.index(letter) if self.axes.count(letter) == 1 else None

    def stack_axes(self) -> dict[str, int]:
        """Return the axes of time and of depth that hold several planes, by their letters."""
        found = {letter: self.axes.find(letter) for letter in STACK_AXES}
        return {name: axis for name, axis in found.items() if axis >= 0 and self.shape[axis] > 1}


def is_data_array(array: object) -> bool:
    """Tell whether `array` is an ``xarray.DataArray``, without importing xarray."""
    return "xarray" in sys.modules and isinstance(array, sys.modules["xarray"].DataArray)


def labelled_like(given: Any, pixels: Any, region: Region | None = None) -> Any:
    """Return `pixels` with the coordinates and attributes of `given`, if that is a DataArray."""
    if not is_data_array(given):
        return pixels
    labelled = (given if region is None else given[region]).copy(data=pixels)
    if pixels.dtype != given.dtype:
        # The input's packing would round the result again when it is saved.
        labelled.encoding = {}
    return labelled


def aligned_with(given: Any, mask: Any) -> Any:
    """Return a mask's values; if it and `given` are DataArrays, their axes are matched by name."""
    if not is_data_array(mask):
        return mask
    if not is_data_array(given):
        return mask.data
    if not set(mask.dims) <= set(given.dims):
        raise ValueError(f"mask must have some of the image's dims {given.dims}, not {mask.dims}")
    return mask.variable.set_dims(given.dims).data

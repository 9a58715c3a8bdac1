"""What neither OME-TIFF nor OME-Zarr can hold."""

from collections.abc import Sequence

from ....image import Image


def check_axes(axes: str) -> None:
    """Refuse axes that have no plane, or a named axis twice."""
    named = [letter for letter in axes if letter in "TZCYXS"]
    if len(set(named)) < len(named) or {"Y", "X"} - set(named):
        raise ValueError(f"the axes {axes!r} need Y and X and no repeat")


def check_images(images: Sequence[Image]) -> None:
    """Refuse images that cannot be saved, before any file is made."""
    if not images:
        raise ValueError("there is no image to save")
    for image in images:
        check_axes(image.axes)
        if not all(image.shape):
            raise ValueError(f"an image of the shape {image.shape} has no pixels to save")
        if (dtype := image.dtype).kind not in "buif" or dtype.itemsize > 8:
            raise ValueError(f"pixels of the type {dtype} cannot be saved; use integers or floats")

"""Files of one image each, as the frames of one stack."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ...image import Image
from ...slices import Region
from .errors import FileError, describe_error
from .readers import contents_of


def stacked(paths: Sequence[Path], letter: str, dataset: str | None = None) -> Image:
    """Return the one image of each file along a new first axis, which has this `letter`."""
    # dask takes long to load, and a recipe needs none.
    from .readers.lazy import lazy_planes

    first = _frame(paths[0], dataset)
    if letter in set(first.axes) - {"Q"}:
        raise FileError(f"{paths[0].name} has an axis {letter} already, and so is no single frame")
    for path in paths[1:]:
        if _form(other := _frame(path, dataset)) != _form(first):
            raise FileError(
                f"{paths[0].name} is {_form(first)} and {path.name} is {_form(other)}, "
                "so they form no stack"
            )
        if other.metadata.steps != first.metadata.steps:
            raise FileError(f"{path.name} has another pixel size, so they form no stack")
    # Each frame is opened when it is needed: a graph of thousands of arrays is slow to slice.
    read = partial(_read, [path.resolve() for path in paths], dataset)
    folder, places = paths[0].resolve().parent, np.arange(len(paths))
    pixels = lazy_planes(folder, read, places, first.shape, first.dtype, first.shape)
    return Image(pixels, letter + first.axes, first.alpha, replace(first.metadata, position={}))


def _frame(path: Path, dataset: str | None) -> Image:
    try:
        if len(images := (found := contents_of(path, dataset)).images) != 1:
            raise FileError(found.why_no_image or f"it holds {len(images)} images, not one")
    except (OSError, FileError) as error:
        cause = getattr(error, "strerror", None) or describe_error(error)
        raise FileError(f"of the stack, {path.name} fails: {cause}") from None
    return images[0]


def _read(paths: Sequence[Path], dataset: str | None, number: int, window: Region) -> np.ndarray:
    pixels = _frame(paths[number], dataset).pixels
    try:
        return np.asarray(pixels[window].compute(scheduler="synchronous"))
    except FileError as error:
        raise FileError(f"of the stack, {paths[number].name} fails: {error}") from None


def _form(image: Image) -> str:
    return f"{image.axes} {image.shape} of {image.dtype.name}"

"""The images that are scored: matching two, finding their planes, and reading them by chunks."""

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays.layout import Layout
from ..checks import Pixels, is_lazy
from ..image import Image, is_data_array
from ..image.axes import UNNAMED
from ..noise.model import NoiseModel
from ..noise.spectrum import resampled
from ..settings import Axis, Settings
from ..slices import Region, cut, shape_of

# Smaller chunks are read together: a read costs about as much as scoring a few thousand pixels.
_SIDE = 1024
# A chunk is read once and whole, since any part of it costs as much; only past this is it split.
_MOST_VALUES = 2**25


def check_pair(reference: Pixels | Image, image: Pixels | Image) -> tuple[Image, Image]:
    """Return both as images with the same axes, which either may name, if they have one shape."""
    truth, test = Image.of(in_order_of(image, reference), "reference"), Image.of(image)
    if truth.shape != test.shape:
        raise ValueError(
            f"reference has shape {truth.shape} but image has shape {test.shape}; "
            "they must be the same"
        )
    named = truth if set(test.axes) <= UNNAMED and not test.labels else test
    return replace(named, pixels=truth.pixels), replace(named, pixels=test.pixels)


def in_order_of(image: Any, other: Any) -> Any:
    """Return `other` with its axes in the order of `image`, if they are DataArrays of like dims."""
    if is_data_array(image) and is_data_array(other) and set(image.dims) == set(other.dims):
        return other.transpose(*image.dims)
    return other


def layout_of(image: Image, channel_axis: Axis | None) -> Layout:
    """Return the roles that `denoise` would give to the axes of `image`."""
    return Layout.choose(image, Settings(channel_axis=channel_axis))


def channels_first(array: np.ndarray, layout: Layout) -> np.ndarray:
    """Return a view of `array` with the axes (channel, ..., y, x)."""
    if layout.channel is None:
        return np.moveaxis(array, (layout.y, layout.x), (-2, -1))[None]
    return np.moveaxis(array, (layout.channel, layout.y, layout.x), (0, -2, -1))


def as_planes(array: Pixels, layout: Layout) -> np.ndarray:
    """Return `array` in memory with the axes (channel, plane, y, x)."""
    ordered = channels_first(np.asarray(array), layout)
    return np.reshape(ordered, (len(ordered), -1, *ordered.shape[-2:]))


def field_of(model: NoiseModel, plane: tuple[int, ...]) -> NDArray[np.float64]:
    """Return the model's factor of the variance at each pixel of a whole plane of this shape."""
    return model.field_at(*(np.linspace(0, 1, length) for length in plane))


def variance_map(model: NoiseModel, plane: np.ndarray) -> NDArray[np.float64]:
    """Return the variance of each pixel of whole planes of true values, offsets included."""
    variance = model.variance(plane) * (field_of(model, plane.shape[-2:]) if model.field else 1)
    return np.asarray(variance + model.row_offsets**2 + model.column_offsets**2)


def coloured(planes: np.ndarray, model: NoiseModel, power: float = 0.5) -> NDArray[np.float64]:
    """Filter `planes` by a `power` of the model's spectrum; 0.5 gives white noise that spectrum."""
    if not model.is_correlated:
        return planes
    plane = planes.shape[-2], planes.shape[-1]
    return np.fft.irfft2(np.fft.rfft2(planes) * resampled(model.power(), plane) ** power, plane)


def chunks_of(images: list[Pixels], region: Region, layout: Layout) -> list[Region]:
    """Split `region` along the chunks of `images`: by planes, then by rows, then by columns."""
    shape, plane = shape_of(region), (layout.y, layout.x)
    sizes = [1] * len(shape)
    for image in filter(is_lazy, images):
        chunk = getattr(image, "chunksize", None) or getattr(image, "chunks", ())
        sizes = [max(pair) for pair in zip(sizes, chunk, strict=True)]
    for axis in plane:
        sizes[axis] *= max(1, _SIDE // sizes[axis])
    while math.prod(spans := list(map(min, sizes, shape))) > _MOST_VALUES:
        longest = spans.index(max(spans))
        sizes[longest] = math.ceil(spans[longest] / 2)

    order = [axis for axis in range(len(shape)) if axis not in plane] + list(plane)
    return [
        tuple(parts[order.index(axis)] for axis in range(len(shape)))
        for parts in itertools.product(*(cut(region[axis], sizes[axis]) for axis in order))
    ]

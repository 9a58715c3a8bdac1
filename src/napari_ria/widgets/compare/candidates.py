"""The layers, and the fits within layers, that Compare can score."""

from typing import Any

from ...slices import Region, shape_of
from ..layers.images import ancestry, full_data, image_layers, kind_of, provenance, region_of
from ..layers.regions import whole
from .work import Candidate

# The other kinds, such as residuals and maps, are no pictures of the specimen.
_PICTURES = (None, "noisy", "denoised", "alternative", "fits")


def candidates(viewer: Any, image: Any) -> list[Candidate]:
    """Return all that can be laid over the layer `image` pixel by pixel, oldest first."""
    found = []
    for layer in reversed(image_layers(viewer)):
        data = full_data(layer)
        if kind_of(layer) not in _PICTURES or data.dtype == bool:
            continue
        stacked = kind_of(layer) == "fits"
        covers = _covered(viewer, layer, tuple(data.shape[stacked:]), image)
        if covers is not None and stacked:
            count = data.shape[0]
            found += [
                Candidate(layer, f"{layer.name} #{i + 1}", data, covers, i) for i in range(count)
            ]
        elif covers is not None:
            seconds = provenance(layer).get("seconds")
            seconds = seconds if isinstance(seconds, float) else None
            found.append(Candidate(layer, layer.name, data, covers, seconds=seconds))
    return found


def _covered(viewer: Any, layer: Any, shape: tuple[int, ...], image: Any) -> Region | None:
    everything = whole(image)
    if shape == shape_of(everything):
        return everything
    if len(shape) != len(everything):
        return None
    corner = [0] * len(shape)
    for ancestor in ancestry(viewer, layer):
        if ancestor is not layer and whole(ancestor) == everything:
            return tuple(slice(start, start + n) for start, n in zip(corner, shape, strict=True))
        for axis, part in enumerate(region_of(ancestor) or ()):
            corner[axis] += part.start
    return None

"""Finding an image's clean reference, and the layers that can be scored beside it."""

import re
from dataclasses import dataclass

from napari import Viewer
from napari.layers import Image as ImageLayer

from ...slices import Region, shape_of
from ..layers.images import (
    ancestry,
    full_data,
    identity,
    image_layers,
    kind_of,
    levels_of,
    region_of,
)
from ..layers.regions import whole
from .work import Candidate

_CLEAN_WORDS = {"clean", "gt", "truth", "reference"}
# The other kinds, such as the uncertainty, are no pictures of the specimen.
_PICTURES = (None, "noisy", "denoised", "alternative", "fits")


@dataclass(frozen=True, eq=False)
class Row:
    """A layer, or the fit at `index` in it, and the region of the image that it `covers`."""

    layer: ImageLayer
    covers: Region
    index: int | None = None

    @property
    def key(self) -> tuple[str, int | None]:
        """What identifies this row while layers are renamed and moved."""
        return identity(self.layer), self.index

    @property
    def name(self) -> str:
        """That of the layer, with the number of the fit."""
        return str(self.layer.name) if self.index is None else f"{self.layer.name} {self.index + 1}"

    def candidate(self) -> Candidate:
        """Return the row for a job."""
        pixels = levels_of(self.layer)[0]
        return Candidate(pixels if self.index is None else pixels[self.index], self.covers)


def reference_of(viewer: Viewer, image: ImageLayer) -> ImageLayer | None:
    """Return the layer that noise was added to, or else the only one that is called clean."""
    shape = full_data(image).shape
    alike = [
        one for one in image_layers(viewer) if one is not image and full_data(one).shape == shape
    ]
    origin = next((one for one in ancestry(viewer, image) if kind_of(one) != "noisy"), None)
    named = [
        one
        for one in alike
        if kind_of(one) is None and _CLEAN_WORDS & set(re.split(r"[\W_]", one.name.lower()))
    ]
    return origin if origin in alike else named[0] if len(named) == 1 else None


def rows_of(viewer: Viewer, image: ImageLayer, reference: ImageLayer | None) -> list[Row]:
    """Return the image and all that was made from it; with a reference, others of its shape."""
    found, everything = [], whole(image)
    for layer in image_layers(viewer)[::-1]:
        kind, shape = kind_of(layer), tuple(full_data(layer).shape)
        is_own = image in ancestry(viewer, layer)
        is_other = reference is not None and kind in (None, "denoised") and not is_own
        if layer is reference or kind not in _PICTURES or not (is_own or is_other):
            continue
        covers = (is_own and layer is not image and region_of(layer)) or everything
        if kind == "fits" and reference is not None and shape[1:] == shape_of(covers):
            found += [Row(layer, covers, index) for index in range(shape[0])]
        elif shape == shape_of(covers):
            found.append(Row(layer, covers))
    return found

"""The layers, and the fits within layers, that Compare can score."""

from dataclasses import dataclass, field
from typing import Any

from ...evaluation.pieces import cropped
from ...slices import Region, shape_of, within
from ..controls.judging import ancestry
from ..layers.images import full_data, image_layers, kind_of, provenance, region_of
from ..layers.regions import whole

# The other kinds, such as residuals and maps, are no pictures of the specimen.
_PICTURES = (None, "noisy", "denoised", "alternative", "fits")


@dataclass(frozen=True, eq=False)
class Candidate:
    """One row of the table: a layer, or the fit at `index` in it, and the part that it covers."""

    layer: Any
    name: str
    data: Any = field(repr=False)
    covers: Region
    index: int | None = None

    @property
    def key(self) -> tuple[str, int | None]:
        """What identifies this row while layers are renamed and moved."""
        return str(self.layer.unique_id), self.index

    @property
    def seconds(self) -> float | None:
        """How long the layer took to make, if it says."""
        seconds = provenance(self.layer).get("seconds")
        return seconds if self.index is None and isinstance(seconds, float) else None

    def overlap(self, region: Region) -> Region | None:
        """Return the part of `region` that this covers, if any."""
        common = tuple(
            slice(max(ours.start, theirs.start), min(ours.stop, theirs.stop))
            for ours, theirs in zip(self.covers, region, strict=True)
        )
        return common if min(shape_of(common)) > 0 else None

    def within(self, region: Region) -> Any:
        """Return the data in a `region` of the image that this covers, without reading them."""
        inside = within(region, self.covers)
        return cropped(self.data, inside if self.index is None else (self.index, *inside))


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
            found.append(Candidate(layer, layer.name, data, covers))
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

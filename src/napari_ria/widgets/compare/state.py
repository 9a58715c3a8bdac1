"""All that the Compare widget knows. Its table and plots show this, and ask it for changes."""

from dataclasses import dataclass, field
from typing import Any

from psygnal import Signal

from ...slices import Region, shape_of
from ..layers.images import ancestry, full_data, image_layers, kind_of, provenance, region_of
from ..layers.regions import whole
from .work import Candidate, RowScores

# The other kinds, such as residuals and maps, are no pictures of the specimen.
_PICTURES = (None, "noisy", "denoised", "alternative", "fits")


@dataclass(eq=False)
class CompareState:
    """The image and its reference, the rows that can be scored, and their scores.

    Attributes
    ----------
    ticks, selected, scores
        What the user ticked or unticked, the selected row, and the scores, by the rows' keys.
    basis
        The layers, region and data range that the scores are of.
    problem
        Why there is no region to score, if there is none.
    live
        Whether rows are scored as soon as they change.
    """

    changed = Signal()

    viewer: Any
    image: Any = None
    reference: Any = None
    rows: list[Candidate] = field(default_factory=list)
    ticks: dict[Any, bool] = field(default_factory=dict)
    selected: Any = None
    scores: dict[Any, RowScores] = field(default_factory=dict)
    basis: Any = None
    problem: str = ""
    live: bool = False

    def relist(self, image: Any, reference: Any) -> None:
        """Follow the viewer's layers; the scores of one that is gone go with it."""
        self.image, self.reference = image, reference
        found = [] if image is None else _candidates(self.viewer, image)
        self.rows = sorted(found, key=lambda one: one.index is not None)
        self.scores = {one.key: self.scores[one.key] for one in found if one.key in self.scores}

    def tick(self, key: Any, ticked: bool) -> None:
        """Tick or untick a row."""
        self.ticks[key] = ticked
        self.changed.emit()

    def select(self, key: Any) -> None:
        """Select a row, or none."""
        self.selected = key
        self.changed.emit()

    def forget(self, layer: Any) -> bool:
        """Drop the scores that rest on a layer's pixels, and tell whether any could."""
        is_basis = layer in (self.image, self.reference)
        stale = [one.key for one in self.rows if is_basis or one.layer is layer]
        self.scores = {key: scores for key, scores in self.scores.items() if key not in stale}
        return is_basis or bool(stale)

    @property
    def against(self) -> Any:
        """The layer that the rows are scored against."""
        return self.reference or self.image

    def is_ticked(self, row: Candidate) -> bool:
        """Tell whether a row is wanted. With no reference, unrelated layers start unticked."""
        is_related = self.image in ancestry(self.viewer, row.layer)
        is_plain = self.reference is not None and kind_of(row.layer) is None
        return self.ticks.get(row.key, is_related or is_plain)

    def listed(self) -> list[Candidate]:
        """Return the rows of the table."""
        return [one for one in self.rows if one.layer is not self.against]

    def ticked(self) -> list[Candidate]:
        """Return the rows to score."""
        return list(filter(self.is_ticked, self.listed()))

    def plotted(self) -> list[tuple[str, Candidate]]:
        """Return the rows of the plots, by their labels; of the fits, only a selected one."""
        rows = [one for one in self.rows if one.index is None or one.key == self.selected]
        return [(self.label(one), one) for one in rows if self.is_ticked(one)]

    def mapped(self) -> Candidate:
        """Return the selected row, else the latest ticked result, else the latest ticked row."""
        chosen = [one for one in self.listed() if one.key == self.selected]
        results = [one for one in self.ticked() if kind_of(one.layer) == "denoised"]
        return (chosen or results or self.ticked())[-1]

    def label(self, row: Candidate) -> str:
        """Return a row's name without the image's, with which all that was made from it begins."""
        return row.name.removeprefix(f"{self.image.name} ") if kind_of(row.layer) else row.name


def _candidates(viewer: Any, image: Any) -> list[Candidate]:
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

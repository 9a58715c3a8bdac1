"""What the microscopes' formats have in common: lazy images, and an OME-TIFF as the result."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ....image import Image
from ....image.metadata import Metadata, Quantity
from ...scratch import Scratch
from ..base import ImageFile, check_size, chunked_pixels
from ..export.ome_tiff import export_results
from ..lazy import Mapped
from ..metadata_fields import quantities

GAPS_NOTE = "some of its planes or parts of them were never acquired, and are zero"


class VendorFile(ImageFile):
    """A file whose result is an OME-TIFF.

    Attributes
    ----------
    texts
        The vendor's metadata by title, which the result keeps as annotations.
    lost
        What else the file holds, and the result does not.
    """

    def __init__(self, path: Path) -> None:
        self.texts: dict[str, str] = {}
        self.lost: list[str] = []
        super().__init__(path)
        self.notes = list(dict.fromkeys(self.notes))

    def write(
        self, path: Path, results: Sequence[Any], record: dict[str, Any], scratch: Scratch
    ) -> None:
        self.notes += export_results(path, self.images, results, record, scratch, self.texts)
        if self.lost:
            self.notes.append(f"the OME-TIFF lacks its {', '.join(dict.fromkeys(self.lost))}")

    def _time_step(self, seconds: Any) -> float | None:
        """Return the mean interval of frames, unless one lies a quarter of it from its place."""
        times = np.asarray(seconds, float)
        if len(times) < 2 or not np.isfinite(times).all() or not times[-1] > times[0]:
            return None
        even, step = np.linspace(times[0], times[-1], len(times), retstep=True)
        if np.abs(times - even).max() <= step / 4:
            return float(step)
        self.notes.append("its frames are unevenly spaced in time, so it has no time step")
        return None


def image_of(axes: str, levels: Sequence[Any], metadata: Metadata) -> Image:
    """Return the image whose pixels are the first of `levels`."""
    check_size(axes, levels[0].shape)
    steps = {letter: step for letter, step in metadata.steps.items() if letter in axes}
    # A library's open file can go to no cluster, and decodes a whole piece for any part of it.
    pixels = chunked_pixels(levels, unpack=not isinstance(levels[0], Mapped))
    return Image(pixels, axes, metadata=replace(metadata, steps=steps))


def steps_of(values: Mapping[str, float | None], unit: str = "µm") -> dict[str, Quantity]:
    """Return the steps that are stated: zero stands for none. Time is in seconds."""
    return position_of({letter: abs(value) for letter, value in values.items() if value}, unit)


def position_of(values: Mapping[str, float | None], unit: str = "µm") -> dict[str, Quantity]:
    """Return the coordinates that are stated; a change of unit leaves stray digits in them."""
    known = {letter: float(f"{at:.12g}") for letter, at in values.items() if at is not None}
    return quantities({a: (at, "s" if a == "T" else unit) for a, at in known.items()})

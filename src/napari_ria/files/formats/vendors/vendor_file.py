"""What the microscopes' formats have in common: lazy images, and an OME-TIFF as the result."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ....image import Image
from ....image.metadata import Metadata, Quantity
from ...scratch import Scratch
from ..base import ImageFile, chunked_pixels
from ..export.ome_tiff import write_ome_tiff
from .lazy_arrays import LazyArray, check_size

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
        exported = [
            replace(image, pixels=pixels)
            for image, pixels in zip(self.images, results, strict=True)
        ]
        self.notes += write_ome_tiff(path, exported, record, scratch.checkpoint, self.texts)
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


def image_of(levels: Sequence[LazyArray], metadata: Metadata, alpha: bool = False) -> Image:
    """Return the image whose pixels are the first of `levels`."""
    pixels = levels[0]
    check_size(pixels.axes, pixels.shape)
    steps = {letter: step for letter, step in metadata.steps.items() if letter in pixels.axes}
    lazy = chunked_pixels(levels, pixels.is_packed)
    return Image(lazy, pixels.axes, alpha, replace(metadata, steps=steps))


def steps_of(values: Mapping[str, float | None], unit: str = "µm") -> dict[str, Quantity]:
    """Return the steps that are stated: zero stands for none. Time is in seconds."""
    return {
        letter: Quantity(_rounded(abs(value)), "s" if letter == "T" else unit)
        for letter, value in values.items()
        if value and math.isfinite(value)
    }


def position_of(values: Mapping[str, float | None]) -> dict[str, Quantity]:
    """Return the coordinates that are stated, in micrometres."""
    return {
        letter: Quantity(_rounded(value), "µm")
        for letter, value in values.items()
        if value is not None and math.isfinite(value)
    }


def _rounded(value: float) -> float:
    # A change of unit turns 0.3 into 0.30000000000000004.
    return float(f"{value:.12g}")

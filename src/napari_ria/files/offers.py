"""Which axes are worth denoising along, and the words in which they are offered."""

from contextlib import suppress
from pathlib import Path

from .formats import open_file
from .listing import find_images

#: The letters of the axes that are offered, and what they hold.
STACK_AXES = {"T": "time", "Z": "depth"}
#: What naming such an axis gains.
GAIN = "Denoising the planes together removes more noise where they are alike."

# The files of a folder are mostly of one kind.
_FILES_LOOKED_AT = 8


def offered_axes(axes: str, shape: tuple[int, ...]) -> str:
    """Return the letters of those of an image's `axes` that hold several planes of time or depth.

    Examples
    --------
    >>> offered_axes("TZCYX", (40, 1, 2, 64, 64))
    'T'
    """
    return "".join(a for a in STACK_AXES if axes.count(a) == 1 and shape[axes.index(a)] > 1)


def offered_in(folder: Path) -> str:
    """Return the letters that the first images in `folder` offer, without reading their pixels."""
    found = ""
    for path in find_images([folder])[:_FILES_LOOKED_AT]:
        # The batch itself reports a file that cannot be read.
        with suppress(Exception), open_file(path) as file:
            found += "".join(offered_axes(image.axes, image.shape) for image in file.images)
    return "".join(letter for letter in STACK_AXES if letter in found)


def in_words(letters: str) -> str:
    """Return what the axes of these `letters` hold, such as "time and depth"."""
    return " and ".join(STACK_AXES[letter] for letter in letters)

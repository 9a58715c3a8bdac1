"""The writers, which make a new file from `Contents` alone and a bounded part at a time."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from ....image import Image
from ...names import JPEG_SUFFIXES, SUFFIXES
from ..contents import DENOISED, Contents, Format, Plain
from ..errors import FileError

Checkpoint = Callable[[], object]

_WRITERS = {"png": "png", "ome-zarr 0.4": "ome_zarr", "ome-zarr 0.5": "ome_zarr"}


def write_draft(
    draft: Path, name: str, contents: Contents, checkpoint: Checkpoint = lambda: None
) -> list[str]:
    """Write `contents` at `draft`, as a file that is to be called `name`.

    Return notes on what the format could not hold. `checkpoint` is called between pieces.
    """
    if not contents.images:
        raise FileError("there is no image to save")
    contents = replace(contents, format=_format(name.lower(), contents.format))
    for image in contents.images:
        _check(image, contents.format)
    # Layers are described one by one, since some of them may be raw.
    if "settings" in (record := contents.record or {}) and "layers" not in record:
        contents = replace(contents, images=_as_results(contents.images))
    notes: list[str] = []
    writer = import_module(f".{_WRITERS.get(contents.format, 'tiff')}", __name__)
    writer.write(draft, contents, checkpoint, notes)
    return list(dict.fromkeys(notes))


def _as_results(images: Sequence[Image]) -> tuple[Image, ...]:
    """Say that images are denoised. A name is free text, and is kept only to tell several apart."""
    stated: Plain = {"description": DENOISED} | ({"name": None} if len(images) == 1 else {})
    return tuple(replace(image, metadata=replace(image.metadata, **stated)) for image in images)


def _format(name: str, own: Format) -> Format:
    """Return the format that a name promises; where it leaves a choice, the input's `own`."""
    if name.endswith(JPEG_SUFFIXES):
        raise FileError("JPEG would add noise of its own; save it as PNG or TIFF")
    if not name.endswith(SUFFIXES):
        return own
    if name.endswith(".png"):
        return "png"
    if name.endswith(".zarr"):
        return own if own == "ome-zarr 0.5" else "ome-zarr 0.4"
    is_ome = Path(name).stem.endswith(".ome")
    return own if own in ("imagej", "tiff") and not is_ome else "ome-tiff"


def _check(image: Image, form: Format) -> None:
    named = [letter for letter in image.axes if letter in "TZCYXS"]
    if form != "tiff" and (len(set(named)) < len(named) or {"Y", "X"} - set(named)):
        raise FileError(f"the axes {image.axes!r} need Y and X and no repeat")
    if not all(image.shape):
        raise FileError(f"an image of the shape {image.shape} has no pixels to save")
    if image.dtype.kind not in "buif" or image.dtype.itemsize > 8:
        raise FileError(f"pixels of the type {image.dtype} cannot be saved; use integers or floats")
